"""scikit-learn's interface to constrained linear models."""

from fwref.engine import publish
from fwref.engine.errors import import_extra

import_extra("sklearn", "estimators", "fwref.estimators")

from fwref.estimators.classifier import ConstrainedClassifier  # noqa: E402
from fwref.estimators.regressor import ConstrainedRegressor  # noqa: E402

__all__ = ["ConstrainedClassifier", "ConstrainedRegressor"]
publish(globals(), __name__)

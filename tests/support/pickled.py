"""The objects in tests/data/pickles, made with public names that every release has.

To keep a release's format, run this in a checkout of that release, with this
repository at the end of ``sys.path``: ``write(folder / "<release>")``.
"""

import gzip
import pickle
from dataclasses import dataclass

import joblib
import numpy as np
import scipy.sparse

import fwref
from fwref.estimators import ConstrainedClassifier, ConstrainedRegressor

X = np.sin(np.arange(120.0) ** 2).reshape(30, 4)
Y = X @ [0.9, -0.6, 0.3, 0.1] + 0.2
LABELS = np.digitize(Y, [-0.2, 0.6])
TARGET = np.array([0.6, 0.3, -0.2, 0.4])


def box_lmo(gradient):
    return np.where(gradient > 0, -1.0, 1.0)


def sparse_lmo(gradient):
    j = int(abs(gradient).argmax())
    return fwref.SparseAtom([j], [-1.0 if gradient[j] > 0 else 1.0])


def direction(x, gradient):
    return box_lmo(gradient) - x, 1.0


@dataclass
class Cube:
    side: float

    def lmo(self, gradient):
        return self.side * box_lmo(gradient)

    def contains(self, x):
        return bool(abs(x).max() <= self.side + 1e-9)


class NamedBox(fwref.Box):
    def __init__(self, name):
        super().__init__([-1] * 4, [1] * 4)
        self.name = name


@dataclass
class OwnBall(fwref.L2Ball):
    radius: float = 1.0

    def __post_init__(self):
        self.p = 2

    def lmo(self, gradient):
        return super().lmo(gradient)


def sets():
    """Return sets of vectors with 4 entries, or else of 2 × 2 matrices."""
    corners = np.vstack([np.eye(4), -np.ones(4)])
    inner = fwref.Product([(fwref.Simplex(), 2), fwref.Box([0], [1])])
    thirds = np.full((1, 4), 1 / 3, dtype=np.float32)
    return {
        "l1": fwref.L1Ball(1.2),
        "simplex": fwref.Simplex(2.0),
        "l2": fwref.L2Ball(0.5),
        "lp": fwref.LpBall(3, 0.5),
        "k-sparse": fwref.KSparse(2, 0.5),
        "groups": fwref.GroupL1Ball([[0, 3], [1, 2]], 0.7),
        "group labels": fwref.GroupL1Ball(np.array([5, 5, 2, 7])),
        "box of numbers": fwref.Box(-0.5, 0.5),
        "box of lists": fwref.Box([0, -1, 0, 0], [1, 1, 1, 0.25]),
        "box of arrays": fwref.Box(-np.ones(4, dtype=np.float32), np.full(4, 0.5)),
        "hull of lists": fwref.ConvexHull(corners.tolist()),
        "hull of an array": fwref.ConvexHull(corners),
        "polytope": fwref.Polytope([[1, 2, 1, 1]], [1], [[1, -1, 0, 0]], [0.1]),
        "sparse polytope": fwref.Polytope(
            scipy.sparse.csr_array(-corners), np.ones(5), bounds=(None, 2)
        ),
        "float32 polytope": fwref.Polytope(A_eq=thirds, b_eq=thirds[0, :1]),
        "polytope of bounds": fwref.Polytope(bounds=[(0, 0.5)] * 4),
        "nested product": fwref.Product([inner, (fwref.L1Ball(0.1), 1)]),
        "product of own sets": fwref.Product([(Cube(0.5), 3), (OwnBall(0.1), 1)]),
        "product of own LMOs": fwref.Product([(box_lmo, 2), (box_lmo, 2)]),
        "subclass": NamedBox("mine"),
        "nuclear matrices": fwref.NuclearBall(0.5),
        "PSD matrices": fwref.Spectrahedron(),
        "Birkhoff matrices": fwref.Birkhoff(),
    }


def nearest(name, domain, x0=None, **options):
    """Find the point of a set that is nearest to TARGET."""
    target = TARGET.reshape(2, 2) if "matrices" in name else TARGET
    x0 = domain.lmo(target) if x0 is None else x0
    return fwref.minimize(
        lambda x: (((x - target) ** 2).sum(), 2 * (x - target)),
        domain,
        x0,
        jac=True,
        tol=1e-9,
        **options,
    )


def objectives():
    return [
        fwref.Logistic(X, Y > 0, 0.1, intercept=True),
        fwref.LeastSquares(scipy.sparse.csr_array(X), Y, sample_weight=Y**2),
        fwref.Huber(X, Y, 0.2),
        fwref.Quadratic(X.T @ X, TARGET),
        fwref.MatrixCompletion([1, 0, 0], [0, 1, 0], [2.0, 1.0, 3.0], (2, 2)),
    ]


def fit(model):
    return model.fit(X, LABELS if isinstance(model, ConstrainedClassifier) else Y)


def estimators():
    """Return estimators that have not been fitted."""
    models, each = {"default": ConstrainedClassifier()}, sets()
    options = {"warm_start": True, "tol": 1e-9}
    for name in "l1", "l2", "box of lists", "polytope", "nested product", "subclass":
        models[name] = ConstrainedRegressor(each[name], **options)
    for name in "simplex", "k-sparse":
        models[name] = ConstrainedClassifier(each[name], **options)
    for name in "hull of lists", "product of own sets":
        models[name] = ConstrainedRegressor(each[name], loss="huber", **options)
    models["pairwise"] = ConstrainedRegressor(method="pairwise", **options)
    models["own LMO"] = ConstrainedRegressor(sparse_lmo, method="pairwise", **options)
    method = fwref.Generic(direction)
    models["generic"] = ConstrainedRegressor(fwref.Box(-1, 1), method=method, tol=1e-9)
    return models


def completion(x0=None):
    f = fwref.MatrixCompletion([0, 0, 1, 2], [0, 1, 1, 0], TARGET, (3, 2))
    return fwref.minimize(f, fwref.NuclearBall(1.0), x0, method="fw", max_iter=3)


def everything():
    """Return objects to pickle, with the numbers that they gave before pickling."""
    used = sets()
    results = {name: nearest(name, domain) for name, domain in used.items()}
    options = {"method": "pairwise", "max_iter": 4, "trace": True}
    for name, step in ("fixed", fwref.FixedStep(2.0)), ("search", fwref.Backtracking()):
        results[name] = nearest(name, used["l1"], step=step, **options)
    results["mixed"] = nearest("", sparse_lmo, TARGET / 2, **options | {"max_iter": 1})
    results["read"] = nearest("", used["box of lists"])
    assert len(results["read"].active_set.atoms)
    models = {name: fit(model) for name, model in estimators().items()}
    low_rank = completion()
    return {
        "steps": [fwref.FixedStep(2.0), fwref.Backtracking(eta=0.8)],
        "new sets": sets(),
        "used sets": used,
        "results": results,
        "completion": (low_rank, low_rank.x.to_dense()),
        "estimators": {name: (m, m.predict(X)) for name, m in models.items()},
    }


def write(stem):
    objects = everything()
    stem.with_suffix(".pkl.gz").write_bytes(
        gzip.compress(pickle.dumps(objects), mtime=0)
    )
    joblib.dump(objects["estimators"], stem.with_suffix(".joblib"), compress=9)

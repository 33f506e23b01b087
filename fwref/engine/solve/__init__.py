"""The one driver: validation, limits, callbacks, traces and certificates."""

from fwref.engine import publish
from fwref.engine.solve.api import iterate, minimize
from fwref.engine.solve.certificate import certify
from fwref.engine.solve.method import Generic, Method
from fwref.engine.solve.methods import Stochastic
from fwref.engine.solve.result import Certificate, Interrupted, Result, State
from fwref.engine.solve.trace import Trace
from fwref.variants.step_rules import FixedStep

__all__ = [
    "Certificate",
    "FixedStep",
    "Generic",
    "Interrupted",
    "Method",
    "Result",
    "State",
    "Stochastic",
    "Trace",
    "certify",
    "iterate",
    "minimize",
]
publish(globals())

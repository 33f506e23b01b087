"""The one driver: validation, limits, callbacks, traces and certificates."""

from fwref.solve.api import iterate, minimize
from fwref.solve.certificate import certify
from fwref.solve.method import Generic, Method
from fwref.solve.methods import Stochastic
from fwref.solve.result import Certificate, Interrupted, Result, State
from fwref.solve.trace import Trace

__all__ = [
    "Certificate",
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

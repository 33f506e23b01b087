"""A user's own LMO as a domain."""

from typing import Any

from fwref.backend import adopt
from fwref.domains.base import Domain
from fwref.errors import Failure
from fwref.vectors import Vector


class UserDomain(Domain):
    """A callable ``lmo(gradient) -> atom``, or an object with such a method `lmo`.

    The callable gets a copy and its result is copied, so it may change its argument
    or return the same buffer each time.
    """

    _is_users = True

    def __init__(self, domain: Any) -> None:
        self._lmo = getattr(domain, "lmo", domain)
        self._test = getattr(domain, "contains", None)
        if isinstance(domain, type) or not callable(self._lmo):
            raise TypeError(
                "domain must be a feasible set such as L1Ball(1.0), or a callable "
                f"lmo(gradient) -> atom, got {domain!r:.60}"
            )

    def __repr__(self) -> str:
        return "your own domain"

    def _best_atom(self, gradient: Vector) -> Vector:
        space, backend = gradient.space, gradient.space.backend
        atom = self._lmo(space.export(gradient))
        try:
            atom = adopt(atom, "the LMO's atom", backend, "the gradient")
        except (TypeError, ValueError) as error:
            raise Failure("bad_lmo", str(error)) from None
        if tuple(atom.shape) != space.shape:
            raise Failure(
                "bad_lmo",
                f"the LMO's atom must have the gradient's shape, {space.shape}, "
                f"got {tuple(atom.shape)}",
            )
        return space.vector(backend.copy(atom))

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        # An LMO alone cannot tell, so the user's word stands.
        return self._test is None or bool(self._test(x.space.export(x)))


def as_domain(domain: Any) -> Domain:
    """Resolve the argument `domain`."""
    return domain if isinstance(domain, Domain) else UserDomain(domain)

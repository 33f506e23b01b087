"""Projections of matrices that act on their eigenvalues or singular values."""

from collections.abc import Callable
from math import inf

from fwref.backend import Array, Backend
from fwref.domains.projections import ProjectedPoint, onto_capped_simplex, onto_simplex


def on_flat(
    onto: Callable[[Array, float, Backend], ProjectedPoint],
    z: Array,
    shape: tuple[int, ...],
    radius: float,
    backend: Backend,
) -> ProjectedPoint:
    """Apply one of these projections to flattened matrices."""
    reshape = backend.xp.reshape
    X, derivative = onto(reshape(z, (*z.shape[:-1], *shape)), radius, backend)
    return ProjectedPoint(
        reshape(X, z.shape),
        lambda v: reshape(derivative(reshape(v, (*v.shape[:-1], *shape))), v.shape),
    )


def onto_spectrahedron(
    Z: Array, radius: float, backend: Backend, cap: float = inf
) -> ProjectedPoint:
    """Project onto the symmetric X with eigenvalues in [0, cap] and trace `radius`."""
    old, E = backend.eigh((Z + Z.mT) / 2)
    if cap < radius:
        new = onto_capped_simplex(old, cap, radius, backend)
    else:
        new = onto_simplex(old, radius, backend)
    X = (E * new.point[..., None, :]) @ E.mT

    def derivative(V: Array) -> Array:
        B = E.mT @ ((V + V.mT) / 2) @ E
        return E @ _symmetric_change(B, old, new, backend, cap) @ E.mT

    return ProjectedPoint((X + X.mT) / 2, derivative)


def onto_nuclear_ball(Z: Array, radius: float, backend: Backend) -> ProjectedPoint:
    """Project onto Σ σᵢ(X) ≤ radius."""
    xp = backend.xp
    if Z.shape[-2] < Z.shape[-1]:
        tall = onto_nuclear_ball(Z.mT, radius, backend)
        return ProjectedPoint(tall.point.mT, lambda V: tall.derivative(V.mT).mT)
    U, old, Wt = backend.svd(Z)
    new = onto_simplex(old, radius, backend, at_most=True)
    is_inside = backend.row_sum(old)[..., None] <= radius

    def derivative(V: Array) -> Array:
        turned = V @ Wt.mT
        B = U.mT @ turned
        above, below = (s[..., :, None] + s[..., None, :] for s in (new.point, old))
        within = _symmetric_change((B + B.mT) / 2, old, new, backend)
        within = within + (B - B.mT) / 2 * _ratio(above, below, backend)
        beyond = (turned - U @ B) * _ratio(new.point, old, backend)[..., None, :]
        return xp.where(is_inside, V, (U @ within + beyond) @ Wt)

    X = xp.where(is_inside, Z, (U * new.point[..., None, :]) @ Wt)
    return ProjectedPoint(X, derivative)


def _symmetric_change(
    B: Array, old: Array, new: ProjectedPoint, backend: Backend, cap: float = inf
) -> Array:
    """Apply the Jacobian of a spectral projection to B, which is in the eigenbasis.

    Off the diagonal, it multiplies by divided differences of the eigenvalues.
    """
    xp, is_free = backend.xp, (new.point > 0) & (new.point < cap)
    above, below = (w[..., :, None] - w[..., None, :] for w in (new.point, old))
    both = is_free[..., :, None] & is_free[..., None, :]
    slopes = xp.where(both, 1.0, backend.clip(_ratio(above, below, backend), 0.0, 1.0))
    eye = xp.eye(old.shape[-1], dtype=backend.dtype, device=backend.device)
    diagonal = new.derivative(xp.linalg.diagonal(B))
    return B * slopes * (1 - eye) + eye * diagonal[..., None, :]


def _ratio(above: Array, below: Array, backend: Backend) -> Array:
    return above / backend.xp.where(below != 0, below, 1.0)

"""Projections of matrices that act on their eigenvalues or singular values."""

from collections.abc import Callable
from math import inf

from fwref.engine.backend import Array, Backend
from fwref.engine.domains.projections import (
    ProjectedPoint,
    onto_capped_simplex,
    onto_simplex,
)


def on_flat(
    onto: Callable[[Array, float, Backend], ProjectedPoint],
    z: Array,
    shape: tuple[int, ...],
    radius: float,
    backend: Backend,
) -> ProjectedPoint:
    """Apply the matrix projection `onto` to flattened matrices of this shape."""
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
        return E @ _spectral_derivative(B, old, new, backend, cap) @ E.mT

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
        """Apply the Jacobian to V, within the span of U and outside it."""
        VW = V @ Wt.mT
        B = U.mT @ VW
        new_sums, old_sums = (
            s[..., :, None] + s[..., None, :] for s in (new.point, old)
        )
        in_span = _spectral_derivative((B + B.mT) / 2, old, new, backend)
        in_span = in_span + (B - B.mT) / 2 * _ratio(new_sums, old_sums, backend)
        outside_span = (VW - U @ B) * _ratio(new.point, old, backend)[..., None, :]
        return xp.where(is_inside, V, (U @ in_span + outside_span) @ Wt)

    X = xp.where(is_inside, Z, (U * new.point[..., None, :]) @ Wt)
    return ProjectedPoint(X, derivative)


def _spectral_derivative(
    B: Array, old: Array, new: ProjectedPoint, backend: Backend, cap: float = inf
) -> Array:
    """Apply the Jacobian of a spectral projection to B, which is in the eigenbasis.

    `old` holds the eigenvalues and `new` their projection, whose derivative acts on B's
    diagonal. Divided differences of the eigenvalues multiply B's other entries.
    """
    xp, is_free = backend.xp, (new.point > 0) & (new.point < cap)
    new_gaps, old_gaps = (w[..., :, None] - w[..., None, :] for w in (new.point, old))
    both_free = is_free[..., :, None] & is_free[..., None, :]
    ratios = backend.clip(_ratio(new_gaps, old_gaps, backend), 0.0, 1.0)
    slopes = xp.where(both_free, 1.0, ratios)
    eye = xp.eye(old.shape[-1], dtype=backend.dtype, device=backend.device)
    diagonal = new.derivative(xp.linalg.diagonal(B))
    return B * slopes * (1 - eye) + eye * diagonal[..., None, :]


def _ratio(numerator: Array, denominator: Array, backend: Backend) -> Array:
    return numerator / backend.xp.where(denominator != 0, denominator, 1.0)

"""Many small Newton systems. The problems lie along the last axis, which is long."""

from contextlib import suppress

from fwref.engine.backend import Array, Backend

# On the host and up to this many unknowns, Gaussian elimination on all problems at once
# is faster than a call of LAPACK for each.
_ELIMINATE_UP_TO = 20


def newton_direction(
    H: Array, g: Array, is_free: Array, min_curvature: Array, backend: Backend
) -> Array:
    """Return each problem's Newton direction −H⁻¹g on its free entries.

    H is (q, q, problems), the other arrays are (q, problems), and the free entries come
    first. Curvatures below `min_curvature` are raised, so the direction leads downhill
    whatever H is.
    """
    xp, free = backend.xp, backend.cast(is_free)
    if not backend.on_host or g.shape[0] > _ELIMINATE_UP_TO:
        ridge = backend.identity(g.shape[0])[:, :, None] * (min_curvature + (1 - free))
        system = xp.permute_dims(H * free * free[:, None, :] + ridge, (2, 0, 1))
        with suppress(ValueError, RuntimeError):  # one singular matrix fails them all
            d = -xp.linalg.solve(system, (free * g).T[:, :, None])[:, :, 0].T
            is_downhill = xp.sum(d * g, axis=0) <= 0
            if xp.all(is_downhill):
                return d
            fallback = _eliminate(H, g, free, min_curvature, backend)
            return xp.where(is_downhill, d, fallback)
    return _eliminate(H, g, free, min_curvature, backend)


def _eliminate(
    H: Array, g: Array, free: Array, min_curvature: Array, backend: Backend
) -> Array:
    """Return −H⁻¹g by Gaussian elimination, with each pivot made positive.

    A pivot is replaced by its absolute value, and by at least `min_curvature`. `free`
    is 1 for a free entry, and 0 for one whose step must be 0.
    """
    xp, eliminated = backend.xp, list[tuple[Array, Array]]()
    while True:
        j = len(eliminated)
        inverse_pivot = free[j, :] / xp.maximum(abs(H[0, 0, :]), min_curvature[j, :])
        if g.shape[0] == 1:
            break
        row = H[0, 1:, :] * inverse_pivot
        eliminated.append((row, g[0, :] * inverse_pivot))
        g, schur_complement = g[1:, :] - row * g[0, :], H[1:, :1, :] * -row
        schur_complement += H[1:, 1:, :]
        H = schur_complement
    d = -g * inverse_pivot
    for row, right_side in reversed(eliminated):  # back substitution
        d = xp.concat([-(right_side + xp.sum(row * d, axis=0))[None, :], d])
    return d

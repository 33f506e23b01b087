"""Many small Newton systems. The problems lie along the last axis, which is long."""

from contextlib import suppress

from fwref.backend import Array, Backend

# On the host, one sweep over all problems beats a call of LAPACK for each up to here.
_LARGEST_SWEPT = 20


def newton_direction(
    H: Array, g: Array, is_free: Array, floor: Array, backend: Backend
) -> Array:
    """Return each problem's Newton direction −H⁻¹g on its free entries.

    H is (q, q, problems), and the free entries come first. Curvatures below `floor` are
    raised, so the direction leads downhill whatever H is.
    """
    xp, free = backend.xp, backend.cast(is_free)
    if not backend.on_host or g.shape[0] > _LARGEST_SWEPT:
        ridge = backend.identity(g.shape[0])[:, :, None] * (floor + (1 - free))
        system = xp.permute_dims(H * free * free[:, None, :] + ridge, (2, 0, 1))
        with suppress(ValueError, RuntimeError):  # one singular matrix fails them all
            d = -xp.linalg.solve(system, (free * g).T[:, :, None])[:, :, 0].T
            is_downhill = xp.sum(d * g, axis=0) <= 0
            if xp.all(is_downhill):
                return d
            return xp.where(is_downhill, d, _eliminate(H, g, free, floor, backend))
    return _eliminate(H, g, free, floor, backend)


def _eliminate(
    H: Array, g: Array, free: Array, floor: Array, backend: Backend
) -> Array:
    """Return −H⁻¹g by Gaussian elimination, with each pivot made positive."""
    xp, rows = backend.xp, list[tuple[Array, Array]]()
    while True:
        j = len(rows)
        inverse = free[j, :] / xp.maximum(abs(H[0, 0, :]), floor[j, :])
        if g.shape[0] == 1:
            break
        row = H[0, 1:, :] * inverse
        rows.append((row, g[0, :] * inverse))
        g, rest = g[1:, :] - row * g[0, :], H[1:, :1, :] * -row
        rest += H[1:, 1:, :]
        H = rest
    d = -g * inverse
    for row, target in reversed(rows):
        d = xp.concat([-(target + xp.sum(row * d, axis=0))[None, :], d])
    return d

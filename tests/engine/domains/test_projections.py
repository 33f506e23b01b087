"""Projections, held to the LMO and to finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend import backend_of
from fwref.engine.domains.capabilities import Projection
from fwref.engine.solve.problem import make_oracle
from fwref.engine.vectors import Space
from tests.support.libraries import host
from tests.support.sets import SETS

BLOCKS = [
    (fwref.Simplex(at_most=True), 3),
    (fwref.L1Ball(2), 3),
    (fwref.KSparse(2), 4),
    (fwref.LpBall(3), 2),
    (fwref.LpBall(1), 2),
    (fwref.GroupL1Ball([0, 1, 0]), 3),
    (fwref.NuclearBall(1), (3, 2)),
    (fwref.Spectrahedron(), 4),
    (fwref.Box(0, [1, 2]), 2),
]
TWICE = fwref.Product([block for block in BLOCKS for _ in range(2)])
PROJECTING = {
    name: entry[:2]
    for name, entry in SETS.items()
    if name not in ("hull", "birkhoff", "polytope")
} | {
    "twice": (TWICE, 58),
    "lp 1.05": (fwref.LpBall(1.05), 9),
    "lp 40": (fwref.LpBall(40), 9),
}


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.1, 2, 1e9])
@pytest.mark.parametrize("name", PROJECTING)
def test_no_atom_is_at_an_acute_angle(name, scale, lib):
    domain, shape = PROJECTING[name]
    for z in scale * np.random.default_rng(0).normal(size=(3, *np.zeros(shape).shape)):
        x = host(domain.project(lib.array(z)))
        assert domain.contains(x)
        assert np.vdot(z - x, domain.lmo(x - z) - x) <= 1e-12 * max(scale, 1)


@pytest.mark.parametrize("scale", [0.1, 2])
@pytest.mark.parametrize("name", PROJECTING)
def test_the_derivative(name, scale):
    domain, shape = PROJECTING[name]
    space = Space(backend_of(), np.zeros(shape).shape)
    project = make_oracle(domain, space, "x").offers(Projection).project
    z, *V = scale * np.random.default_rng(1).normal(size=(4, space.size))
    with space.backend.active():
        found = project(z).derivative(np.array(V))
        changes = [project(z + 1e-6 * v).point - project(z - 1e-6 * v).point for v in V]
    assert_allclose(found, np.array(changes) / 2e-6, atol=1e-6)


def test_equal_blocks_give_each_blocks_atom(lib):
    gradient = np.random.default_rng(0).integers(-2, 3, 58).astype(float)  # with ties
    blocks = [block for block in BLOCKS for _ in range(2)]
    parts = np.split(gradient, np.cumsum([np.prod(shape) for _, shape in blocks]))
    atoms = [
        domain.lmo(part.reshape(shape)).ravel()
        for (domain, shape), part in zip(blocks, parts, strict=False)
    ]
    assert_allclose(host(TWICE.lmo(lib.array(gradient))), np.hstack(atoms), atol=1e-9)


def test_a_set_without_one_says_so():
    with pytest.raises(NotImplementedError, match="no cheap projection"):
        fwref.ConvexHull(np.eye(2)).project([1.0, 2.0])

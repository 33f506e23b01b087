"""The engine is broken on purpose. No run may then report a false success."""

import numpy as np
import pytest

import fwref
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.batch.objectives.linear import BatchedLinearModel
from fwref.engine.domains import hull, nuclear, plan_oracle
from fwref.engine.domains.box import BoxOracle
from fwref.engine.domains.coordinate import CoordinateOracle
from fwref.engine.domains.oracle import Answer, Oracle
from fwref.engine.domains.plan_solvers import Plan
from fwref.engine.domains.polytope.solver import VertexSolver
from fwref.engine.objectives import losses
from fwref.engine.objectives.regression import InMemoryModel
from fwref.engine.vectors import Dense, Vector
from fwref.engine.vectors.atoms import CoordinateAtoms, DenseAtoms
from tests.support import sweep


def second_best(solve):
    def blind_to_the_best(self, direction):
        best = solve(self, direction).atom.flat()
        return solve(self, Vector(self.space, Dense(direction.flat() * (best == 0))))

    return blind_to_the_best


def stale(gradient):
    return lambda self, r, x, earlier: earlier or gradient(self, r, x, earlier)


def first_answer(solve):
    return lambda self, G: vars(self).setdefault("first", solve(self, G))


def shrunk(solve):
    return lambda self, G: Answer(0.9 * solve(self, G).atom)


def grown(combine):
    return lambda self, weights: combine(self, weights).scaled(1.001)


def wrong_plan(cheapest):
    def for_other_costs(solver, a, b, costs, accuracy):
        return Plan(cheapest(solver, a, b, costs.round(-1), 0).X, 1e25 * a, 0.0)

    return for_other_costs


def blind_start(top):
    return lambda times, start, *rest: top(times, np.eye(start.size)[0], *rest)


def lost_atom(store):
    return lambda self, slot, row: store(self, slot, row * (slot != 1))


def one_corner(_):
    return lambda self, G: self.lower + 0 * G


def no_search(_):
    return lambda derivatives, *_: (0 * derivatives(0)[0], 0)


def other_targets(init):
    return lambda self, loss, y, *rest: init(self, loss, y[::-1], *rest)


def drifting_weights(_):
    return lambda S: S.move_away(next(iter(S))[0], 0.01, 1)


def other_batch_gradient(evaluate):
    return lambda self, x, data, near: evaluate(self, x, data, near)._replace(
        gradient=0 * x
    )


# What is broken: its owner and name, how, and the kind of set whose problems reach it.
SABOTAGE = {
    "second-best atom": (CoordinateOracle, "solve", second_best, "l1"),
    "stale gradient": (InMemoryModel, "gradient", stale, "lp"),
    "stale atom": (Oracle, "best", first_answer, "simplex"),
    "drifting x": (CoordinateAtoms, "combine", grown, "simplex"),
    "drifting mixture": (DenseAtoms, "combine", grown, "own"),
    "lost atom": (DenseAtoms, "_store", lost_atom, "matching"),
    "short atom": (CoordinateOracle, "solve", shrunk, "simplex"),
    "one corner": (BoxOracle, "minimizers", one_corner, "box"),
    "wrong potentials": (plan_oracle, "cheapest_plan", wrong_plan, "transport"),
    "stale vertex and duals": (VertexSolver, "best_vertex", first_answer, "polytope"),
    "wrong intercept": (losses, "best_intercept", no_search, "l1"),
    "wrong loss": (losses.MeanLoss, "__init__", other_targets, "lp"),
    "wrong weights": (ManagedSet, "normalize", drifting_weights, "hull"),
}
SEEDS = {}


def seeds_of(kind):
    if not SEEDS:
        for seed in range(498):
            SEEDS.setdefault(sweep.draw(seed)[0], []).append(seed)
    return SEEDS[kind][:24]


@pytest.mark.slow
@pytest.mark.parametrize("name", SABOTAGE)
def test_no_false_success(name, monkeypatch):
    owner, attribute, spoil, kind = SABOTAGE[name]
    before = [sweep.judge(seed)["status"] for seed in seeds_of(kind)]
    monkeypatch.setattr(owner, attribute, spoil(getattr(owner, attribute)))
    after = [sweep.judge(seed) for seed in seeds_of(kind)]
    assert not {"false success", "low gap"} & {record["fault"] for record in after}
    assert [record["status"] for record in after] != before  # so the sabotage was felt


@pytest.mark.parametrize("method", ["auto", "fw"])
def test_a_blind_lanczos_start(method, monkeypatch):
    monkeypatch.setattr(nuclear, "top_eigenpair", blind_start(nuclear.top_eigenpair))
    f = fwref.MatrixCompletion(
        *np.indices((3, 3)).reshape(2, -1), np.eye(3).ravel(), (3, 3)
    )
    result = fwref.minimize(f, fwref.NuclearBall(0.5), method=method)
    assert result.fun - result.gap <= 25 / 216 + 1e-15
    assert not result.success or result.fun <= 25 / 216 + 1e-8


def test_wrong_weights_do_not_make_a_point_feasible(monkeypatch):
    monkeypatch.setattr(hull, "nearest_mixture", lambda _: np.array([-1.0, 2.0]))
    f, segment = fwref.Quadratic([[0.0]], [-1.0]), fwref.ConvexHull([[0.0], [1.0]])
    assert fwref.certify(f, segment, [2.0]).violation >= 1


def test_no_false_success_in_a_batch(monkeypatch):
    spoilt = other_batch_gradient(BatchedLinearModel.evaluate)
    monkeypatch.setattr(BatchedLinearModel, "evaluate", spoilt)
    f = fwref.LeastSquares(np.eye(2), [[0.3, 0.7], [1.0, 0.0]])
    result = fwref.minimize_batch(f, fwref.Simplex(), [1.0, 0.0])
    assert result.success.tolist() == [False, True]
    assert result.gap[0] == pytest.approx(0.7)

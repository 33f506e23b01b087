"""With a user's own oracle: the whole time, over the time spent in that oracle."""

import time
from statistics import median

import numpy as np
import ot
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra

import fwref

from .polytopes import distances, masses

# A run ends once its gap is this share of the gap at the start.
REDUCTION = 1e-6


def weighted_squares(W, C):
    def fun(X):
        scaled = W * X
        return np.vdot(scaled, X) / 2 + np.vdot(C, X), scaled + C

    return fun


def assignment(n):
    rng = np.random.default_rng(4)

    def lmo(G):
        atom = np.zeros((n, n))
        atom[linear_sum_assignment(G)] = 1
        return atom

    W, C = rng.uniform(0.005, 0.02, (n, n)), distances(rng, n, n)
    return f"assignment, {n} × {n}", weighted_squares(W, C), lmo, np.eye(n)


def transport(n):
    rng = np.random.default_rng(5)
    a, b = masses(rng, n), masses(rng, n)

    def lmo(G):
        return ot.emd(a, b, G)

    W, C = n * rng.uniform(0.005, 0.02, (n, n)), distances(rng, n, n)
    x0 = lmo(rng.random((n, n)))
    return f"transport, {n} × {n}", weighted_squares(W, C), lmo, x0


def shortest_paths(side):
    """Traffic on a grid of two-way roads, whose delays grow as the fourth power."""
    rng, count = np.random.default_rng(6), side * side
    grid = np.arange(count).reshape(side, side)
    ends = np.append(grid[:, :-1], grid[:-1]), np.append(grid[:, 1:], grid[1:])
    tails, heads = np.append(*ends), np.append(*ends[::-1])
    road = np.zeros((count, count), int)
    road[tails, heads] = np.arange(tails.size)
    free = rng.uniform(1, 2, tails.size)
    capacity = rng.uniform(side / 2, side, tails.size)
    zones = rng.choice(count, 2 * side, replace=False)
    origins, goals = np.nonzero(~np.eye(zones.size, dtype=bool))
    demands = rng.random(origins.size)

    def fun(x):
        load = 0.15 * (x / capacity) ** 4
        return free @ (x * (1 + load / 5)), free * (1 + load)

    def lmo(delays):
        graph = scipy.sparse.csr_array((delays, (tails, heads)), (count, count))
        _, parents = dijkstra(graph, indices=zones, return_predecessors=True)
        flow, trips, here = np.zeros(tails.size), np.arange(goals.size), zones[goals]
        while trips.size:  # each trip walks back to its origin
            before = parents[origins[trips], here]
            flow += np.bincount(road[before, here], demands[trips], flow.size)
            is_away = before != zones[origins[trips]]
            trips, here = trips[is_away], before[is_away]
        return flow

    return f"shortest paths, {tails.size} roads", fun, lmo, lmo(free)


def measure(title, fun, lmo, x0, rounds):
    calls, wholes, ratios = [], [], []

    def timed(gradient):
        started = time.perf_counter()
        atom = lmo(gradient)
        calls.append(time.perf_counter() - started)
        return atom

    def gap(x):
        gradient = fun(x)[1]
        return np.vdot(gradient, x - lmo(gradient))

    first = gap(x0)
    for _ in range(rounds):
        calls.clear()
        started = time.perf_counter()
        x = fwref.minimize(fun, timed, x0, jac=True, tol=REDUCTION * first).x
        wholes.append(time.perf_counter() - started)
        ratios.append(wholes[-1] / sum(calls))
    print(
        f"  {title:<28}{1e3 * median(wholes):>9.4g} ms{median(ratios):>7.2f} x  "
        f"{len(calls):>5} calls  gap {gap(x) / first:.1e} of the first",
        flush=True,
    )


def all_oracles(quick, rounds):
    print("\nYour own oracle, generated: the whole time, and that over the oracle's")
    n, side = (10, 4) if quick else (150, 20)
    for problem in assignment(n), transport(n), shortest_paths(side):
        measure(*problem, rounds)

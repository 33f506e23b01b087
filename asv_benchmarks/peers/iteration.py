"""One iteration, beside copt and beside the floor of one product with Aᵀ."""

import contextlib
from itertools import islice

import copt
import numpy as np

import fwref
from fwref import algorithms

from ..benchmarks.libraries import Library
from .timing import Contestant, logistic_gap, race


def ours(name, f, domain, steps, method, answer=lambda x: x, **options):
    def run():
        result = fwref.minimize(
            f, domain, method=method, max_iter=steps, tol=0, **options
        )
        return result.nit, answer(result.x)

    return Contestant(name, f"{steps} {method} steps, and the final certificate", run)


def theirs(f_grad, x0, lmo, steps, given):
    def run():
        # Its pairwise variant stops moving after its first drop step.
        result = copt.minimize_frank_wolfe(
            f_grad, x0, lmo, jac=True, max_iter=steps, tol=0
        )
        return result.nit + 1, result.x

    return Contestant("copt", f"{steps} vanilla steps with backtracking; {given}", run)


def logistic(title, A, y, radius, steps, rounds, backends=()):
    n, ball = len(y), fwref.L1Ball(radius)
    f = fwref.Logistic(A, y, 1 / n)
    x0 = ball.lmo(f.gradient(np.zeros(A.shape[1])))

    def own_lmo(gradient):
        j = np.abs(gradient).argmax()
        return fwref.SparseAtom([j], [-radius if gradient[j] > 0 else radius])

    def products():
        for _ in range(steps):
            A.T @ y
        return steps, None

    loss, lmo = (
        copt.loss.LogLoss(A, 1.0 * (y > 0), 1 / n),
        copt.constraint.L1Ball(radius).lmo,
    )
    contestants = [
        ours("fwref", f, ball, steps, "pairwise"),
        theirs(loss.f_grad, x0, lmo, steps, "its LogLoss and L1Ball, our x0"),
        ours("own l1 oracle", f, own_lmo, steps, "pairwise"),
        Contestant("A.T @ r", "the same A", products),
    ]
    for name in backends:
        with contextlib.suppress(NotImplementedError):
            there = fwref.Logistic(Library(name).array(A), y.tolist(), 1 / n)
            contestants.append(
                ours(
                    f"fwref, {name}",
                    there,
                    ball,
                    steps,
                    "pairwise",
                    lambda x: x.tolist(),
                )
            )
    race(
        f"One iteration: {title}, radius {radius:g}",
        contestants,
        rounds,
        logistic_gap(A, y, radius),
    )


def loop(steps, rounds):
    c, ball = np.random.default_rng(0).standard_normal(100), fwref.L1Ball(30)

    def f_grad(x):
        error = x - c
        return error @ error / 2, error

    start = {"x0": ball.lmo(-c), "jac": True}

    def lmo(gradient):
        s, j = np.zeros(100), np.abs(gradient).argmax()
        s[j] = -30 if gradient[j] > 0 else 30
        return s

    def plain(name, algorithm, steps):
        def run():
            taken = [
                *islice(algorithms.run(algorithm, f_grad, lmo, start["x0"]), steps)
            ]
            return len(taken), taken[-1].x

        return Contestant(name, f"{steps} steps of run({algorithm.__name__})", run)

    contestants = [
        plain("run", algorithms.frank_wolfe, steps),
        plain("run, pairwise", algorithms.pairwise, steps // 4),
        ours("fwref", f_grad, ball, steps, "fw", **start),
        ours("fwref, pairwise", f_grad, ball, steps // 4, "pairwise", **start),
        theirs(
            f_grad, start["x0"], copt.constraint.L1Ball(30).lmo, steps, "same f, x0"
        ),
    ]
    title = "One iteration: a trivial callable in 100 dimensions"
    race(title, contestants, rounds, lambda x: (x - c) @ x + 30 * np.abs(x - c).max())


def completion(title, rows, cols, values, shape, radius, steps, rounds):
    cells = rows * shape[1] + cols

    def f_grad(x):
        error, gradient = x[cells] - values, np.zeros(x.size)
        clipped = np.clip(error, -1, 1)
        gradient[cells] = clipped / len(cells)
        return np.mean(clipped * (error - clipped / 2)), gradient

    def gap(x):
        x = x if isinstance(x, np.ndarray) else x.to_dense().ravel()
        gradient = f_grad(x)[1]
        return gradient @ x + radius * np.linalg.norm(gradient.reshape(shape), 2)

    f = fwref.MatrixCompletion(rows, cols, values, shape)
    lmo, x0 = copt.constraint.TraceBall(radius, shape).lmo, np.zeros(np.prod(shape))
    contestants = [
        ours("fwref", f, fwref.NuclearBall(radius), steps, "fw"),
        theirs(
            f_grad, x0, lmo, steps // 10, "its TraceBall, a dense Huber loss, x0 = 0"
        ),
    ]
    race(f"One iteration: {title}, radius {radius:g}", contestants, rounds, gap)

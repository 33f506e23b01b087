"""The default call beside our named methods, and beside what people otherwise use."""

import time
from functools import partial

import numpy as np
from scipy.optimize import quadratic_assignment
from scipy.sparse.linalg import eigsh
from sklearn.svm import OneClassSVM

import fwref

from ..benchmarks import jobs_data
from .timing import Contestant, race

NAMED = "projected", "corrective", "pairwise", "away", "fw"


def timed(job, method, limit):
    started = time.perf_counter()
    result = fwref.minimize(**job | {"max_time": limit}, method=method)
    return time.perf_counter() - started, result


def beside_named_methods(name, make):
    """A named method counts if it ends as the default did, and sooner."""
    seconds, result = timed(make(), "auto", 60)
    best, best_name = seconds, result.method
    for method in NAMED:
        time_taken, other = timed(make(), method, best)
        if other.status == result.status and time_taken < best:
            best, best_name = time_taken, method
    print(
        f"  {name:<24}{1e3 * seconds:>9.0f} ms  {result.status:<10}"
        f"{seconds / best:5.1f} x {best_name}",
        flush=True,
    )


def contestant(name, given, call):
    return Contestant(name, given, lambda: (call(), (1, None))[1])


def default(job, given="the default call"):
    return contestant("fwref", given, partial(fwref.minimize, **job))


def signed_gradient_steps(job, steps=100):
    """The usual attack on a network: projected steps along the gradient's signs."""
    x = job["x0"]
    for t in range(steps):
        x = np.clip(x - 0.025 * (1 - t / steps) * np.sign(job["fun"](x)[1]), -0.1, 0.1)


def races(shrink):
    """Yield each title with its contestants, the peer first."""
    n = 3000 // shrink
    K = jobs_data.kernel(np.random.default_rng(0).standard_normal((n, 2)))
    svm = OneClassSVM(kernel="precomputed", nu=0.1, tol=1e-6)
    peer = contestant("libsvm", "the kernel matrix, tol 1e-6", partial(svm.fit, K))
    yield "One-class SVM", [peer, default(jobs_data.one_class_svm(n))]

    n = 100 // shrink
    faq = partial(quadratic_assignment, *jobs_data.assignment_data(n))
    yield "Quadratic assignment", [
        contestant("SciPy's faq", "30 steps at most, no certificate", faq),
        default(jobs_data.assignment(n, tol=1e-2), "tol 1e-2"),
        default(jobs_data.assignment(n), "tol 1e-8"),
    ]  # fmt: skip

    job = jobs_data.attack()
    peer = contestant("PGD", "100 steps", partial(signed_gradient_steps, job))
    yield "Attack on a ReLU network", [peer, default(job)]

    for title, job, steps in [
        (
            "A ReLU layer",
            jobs_data.layer(n=500 // shrink),
            {"tol": 0, "max_iter": 500 // shrink},
        ),
        ("A saturated softmax", jobs_data.saturated_softmax(), {}),
    ]:
        plain = partial(fwref.minimize, **job, **steps, method="fw")
        yield title, [contestant('"fw"', str(steps or ""), plain), default(job)]

    G = jobs_data.spiked(n := 1500 // shrink)
    yield "The spectrahedron's LMO", [
        contestant("eigsh", "one eigenvector", partial(eigsh, G, 1, which="SA")),
        contestant("fwref", "the dense atom", partial(fwref.Spectrahedron().lmo, G)),
    ]  # fmt: skip
    peer = contestant("eigh", "one decomposition", partial(np.linalg.eigh, G))
    yield "The nearest density matrix", [peer, default(jobs_data.density_matrix(n))]

    job = jobs_data.doubly_stochastic(200 // shrink)
    both = contestant(
        "fwref", "and its active_set", lambda: len(fwref.minimize(**job).active_set)
    )
    yield "A doubly stochastic matrix", [default(job), both]


def all_races(is_quick, rounds):
    for title, contestants in races(10 if is_quick else 1):
        race(title, contestants, rounds, None)
    print("\nThe default call, and its time over that of the fastest named method")
    for name, make in jobs_data.JOBS.items():
        if not is_quick or "attack" in name:
            beside_named_methods(name, make)

"""Test a backend, and time it beside NumPy: ``python -m asv_benchmarks.gpu_report``."""

import argparse
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fwref
from tests.support import libraries

from .benchmarks import data

SIZES = (2_600, 500), (20_000, 1_000), (100_000, 2_000)


def run_tests(backend):
    """Those that take a backend. The others do not depend on it."""
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--backend",
        backend,
        "-k",
        backend,
    ]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    lines = done.stdout.splitlines()
    failures = [line for line in lines if line.startswith(("FAILED", "ERROR"))]
    return done.returncode, [*failures[:20], *lines[-1:]]


def runs(n, p, dtype):
    """Yield each run's name, its f as a function of the library, and its arguments."""
    A, y = data.dense.__wrapped__(n, p)
    A = A.astype(dtype)
    # A hundredth of the entries is known, which makes two million at the largest size.
    rows, cols, values, shape = data.ratings.__wrapped__(n * p // 100, (n, p))

    def logistic(library):
        return fwref.Logistic(library.array(A, A.dtype), y.tolist(), 1 / n)

    def completion(library):
        ratings = library.array(values, A.dtype)
        return fwref.MatrixCompletion(rows.tolist(), cols.tolist(), ratings, shape)

    l1 = {"domain": fwref.L1Ball(3)}
    steps = {"method": "pairwise", "max_iter": 100, "tol": 0}
    yield "100 pairwise steps", logistic, l1 | steps
    yield "default, l1 ball (corrective)", logistic, l1
    yield "default, box (projected)", logistic, {"domain": fwref.Box(-0.05, 0.05)}
    # The ratings' mean alone has a nuclear norm of 3.5 √(n p), so this ball binds.
    ball = {"domain": fwref.NuclearBall(3 * (n * p) ** 0.5), "max_iter": 10}
    yield "default, completion (factored), up to 10 passes", completion, ball


def seconds(f, **arguments):
    """The best of two runs, the result's way to the host included."""
    times = []
    for _ in range(2):
        started = time.perf_counter()
        result = fwref.minimize(f, **arguments)
        # A low-rank x is not formed, so the value of f stands for it.
        if not isinstance(f, fwref.MatrixCompletion):
            libraries.host(result.x)
        times.append(time.perf_counter() - started)
    return min(times), result


def describe(library):
    if library.name == "cupy":
        return library.xp.cuda.runtime.getDeviceProperties(0)["name"].decode()
    if library.name == "torch-cuda":
        return library.xp.cuda.get_device_name()
    return str(library.array([0.0]).device)


def main():
    parser = argparse.ArgumentParser(description="Test and time a backend.")
    parser.add_argument("--backend", default="cupy", choices=libraries.NAMES)
    parser.add_argument("--dtype", default="float32", choices=["float32", "float64"])
    parser.add_argument("--quick", action="store_true", help="tiny data, and no tests")
    arguments = parser.parse_args()
    cpu, other = libraries.load("numpy"), libraries.load(arguments.backend)
    if isinstance(other, str):
        sys.exit(other)
    status, lines = (0, ["not run"]) if arguments.quick else run_tests(other.name)
    print(f"fwref {fwref.__version__}, Python {platform.python_version()}")
    print(platform.platform())
    print(f"{other.name} on {describe(other)}; generated data, {arguments.dtype}")
    print("Tests:", *lines, sep="\n    ", end="\n\n")
    print(f"| Data | Run | NumPy | {other.name} | Speed-up | Difference in f |")
    print("|---" * 6 + "|")
    for n, p in np.array(SIZES) // (50 if arguments.quick else 1):
        for name, objective, options in runs(int(n), int(p), arguments.dtype):
            (ours, a), (theirs, b) = (
                seconds(objective(each), **options) for each in (cpu, other)
            )
            cells = f"{ours:.3g} s | {theirs:.3g} s | {ours / theirs:.2f}"
            print(
                f"| {n} x {p} | {name} | {cells} | {abs(a.fun - b.fun):.0e} |",
                flush=True,
            )
    sys.exit(status)


if __name__ == "__main__":
    main()

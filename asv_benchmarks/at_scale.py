"""Solve large generated problems, each in a new process: time and peak memory.

Run it as ``python -m asv_benchmarks.at_scale``, on Linux, with the dask extra and 8 GB.
"""

import resource
import subprocess
import sys
import time

import fwref
from asv_benchmarks.benchmarks import data


def completion(count):
    f = fwref.MatrixCompletion(*data.ratings(count, (6041, 3707)))
    return f, fwref.NuclearBall(20_000), {"method": "fw", "max_iter": 500}


def sparse(**options):
    A, y = data.sparse(697_641, 47_236, words=48)
    return fwref.Logistic(A, y, 1 / len(y)), fwref.L1Ball(100), options


def on_dask():
    import dask.array as da
    from dask.distributed import Client, wait

    Client(
        n_workers=2, threads_per_worker=1, dashboard_address=None, silence_logs="ERROR"
    )
    rng = da.random.default_rng(0)
    A = rng.standard_normal((10**6, 500), chunks=(25_000, 500)).persist()
    wait(A)
    y = A[:, :10].sum(axis=1) + rng.standard_normal(10**6, chunks=25_000) > 0
    return fwref.Logistic(A, y), fwref.L1Ball(3), {"tol": 1e-10}


PROBLEMS = {
    "completion, 100,000 ratings": lambda: completion(100_000),
    "completion, a million ratings": lambda: completion(1_000_000),
    "sparse logistic, pairwise": lambda: sparse(method="pairwise", max_iter=200),
    "sparse logistic, auto": lambda: sparse(tol=1e-10),
    "dense logistic on Dask": on_dask,
}


def measure(name):
    f, domain, options = PROBLEMS[name]()
    started = time.perf_counter()
    result = fwref.minimize(f, domain, **options)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}: {seconds:.1f} s, {peak:.0f} MiB, {result.message}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        for name in PROBLEMS:
            subprocess.run([sys.executable, "-m", __spec__.name, name], check=True)

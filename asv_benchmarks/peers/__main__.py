"""Run it from the top of a clone: ``python -m asv_benchmarks.peers``."""

import argparse
from importlib.metadata import version

import numpy as np
import scipy.sparse

from ..benchmarks import data
from . import batch, iteration, jobs, optimum, oracles, polytopes, tables


def main():
    parser = argparse.ArgumentParser(description="fwref beside its peers.")
    parser.add_argument("--quick", action="store_true", help="tiny data, one round")
    parser.add_argument(
        "--only",
        choices=["iteration", "optimum", "polytopes", "jobs", "batch", "tables"],
    )
    arguments = parser.parse_args()
    rounds, steps = (1, 40) if arguments.quick else (7, 1000)
    names = "generated dense", "generated sparse", "generated ratings"
    if arguments.quick:
        sets = data.dense(100, 30), data.sparse(100, 300), data.ratings(500, (30, 40))
    elif data.has_real_files():
        names = "standardized Madelon", "RCV1 sample", "MovieLens"
        sets = data.madelon(), data.rcv1(), data.movielens()
    else:
        sets = data.dense(2600), data.sparse(2000), data.ratings(100_000)
    dense, (A, y), ratings = sets

    libraries = "fwref", "copt", "skglm", "cvxpy", "clarabel", "pot"
    print(*(f"{name} {version(name)}" for name in libraries), sep=", ")
    print(f"Medians of {rounds} rounds. Each gap is recomputed here, in plain NumPy.")
    if arguments.only in (None, "iteration"):
        iteration.loop(2 * steps, rounds)
        iteration.logistic(
            names[0], *dense, 2.4, steps, rounds, ["torch", "jax", "cupy"]
        )
        stacked = scipy.sparse.vstack([A] * 50, format="csr"), np.tile(y, 50)
        iteration.logistic(
            f"{names[1]} stacked 50 times",
            *stacked,
            100,
            4 * steps // 10,
            min(rounds, 3),
        )
        iteration.completion(names[2], *ratings, 5000, 3 * steps // 10, min(rounds, 3))
    if arguments.only in (None, "optimum"):
        optimum.logistic(names[0], *dense, 2.4, rounds, cvxpy_too=True)
        for radius in (10,) if arguments.quick else (100, 250):
            optimum.logistic(names[1], A, y, radius, rounds)
    if arguments.only in (None, "polytopes"):
        polytopes.all_races(arguments.quick, rounds)
        oracles.all_oracles(arguments.quick, min(rounds, 3))
    if arguments.only in (None, "jobs"):
        jobs.all_races(arguments.quick, min(rounds, 3))
    if arguments.only in (None, "batch"):
        batch.all_races(100 if arguments.quick else 20_000, rounds)
    if arguments.only in (None, "tables"):
        tables.loading(100 if arguments.quick else 50_000, rounds)


if __name__ == "__main__":
    main()

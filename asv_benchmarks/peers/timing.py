"""Time contestants in turn, and print them side by side."""

import contextlib
import io
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.special import expit


@dataclass(eq=False)  # hashed by identity, since two may share a name
class Contestant:
    name: str
    given: str
    # Does the work, and returns the number of its units and the point reached.
    run: Callable
    most_rounds: int = 99


def race(title, contestants, rounds, gap):
    """Print each median time, its ratio to the first, and the gap of its answer."""
    times, points = {each: [] for each in contestants}, {}
    for turn in range(rounds):
        for each in contestants:
            if turn < each.most_rounds:
                # Lets the last one's BLAS or OpenMP threads stop spinning.
                time.sleep(0.25 if rounds > 1 else 0)
                with contextlib.redirect_stdout(io.StringIO()):  # copt prints
                    started = time.perf_counter()
                    units, points[each] = each.run()
                    times[each].append((time.perf_counter() - started) / units)
    print(f"\n{title}")
    first = median(times[contestants[0]])
    for each in contestants:
        seconds, x = median(times[each]), points[each]
        checked = "" if x is None else f"gap {gap(x):.1e}"
        print(
            f"  {each.name:<16}{1e3 * seconds:>11.4g} ms{seconds / first:>9.2f} x  "
            f"{checked:<13}{each.given}",
            flush=True,
        )


def logistic_gap(A, y, radius):
    """The Frank-Wolfe gap in plain NumPy, after scaling x into the ball."""

    def gap(x):
        x = np.asarray(x) * min(1, radius / np.abs(np.asarray(x)).sum())
        gradient = (A.T @ (-y * expit(-y * (A @ x))) + x) / len(y)
        return gradient @ x + radius * np.abs(gradient).max()

    return gap

"""The flags that describe a traced run and its problem."""

import argparse
import json
from pathlib import Path
from typing import Any

from fwref.checks.evidence import CHECKED_METHODS, CONSTANTS, STEP_NAMES
from fwref.engine.files import fault

_NUMERIC_FLAGS = {
    "eta": "default: 0.9",
    "tau": "default: 2",
    "delta": "the LMO's quality; default: 1",
    "first-lipschitz": "the estimate before the first step",
    "L": "the gradient's Lipschitz constant",
    "mu": "the strong convexity of f",
    "diameter": "of the atoms; for mp, with their negatives",
    "width": "pyramidal; for mp, minimal directional",
    "level-radius": "for mp: of the first level set, in the atomic norm",
    "f-star": "the least value of f, to all its digits",
}


def add_constant_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare a flag for each constant."""
    add = parser.add_argument_group("what you know about the run").add_argument
    add("--settings", metavar="JSON", help="a settings.json of fwref conformance")
    add("--method", choices=CHECKED_METHODS)
    add("--step", choices=STEP_NAMES, help="the step rule; default: backtracking")
    for name, text in _NUMERIC_FLAGS.items():
        add(f"--{name}", type=float, metavar="X", help=text)
    add("--convex", action="store_true", default=None, help="f is convex")
    add("--n-atoms", type=int, metavar="N", help="the number of atoms")
    add(
        "--dtype", choices=["float64", "float32"], help="default: told from the numbers"
    )


def read_constants(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the constants of the settings file, overridden by those given as flags."""
    constants = {}
    if path := arguments.settings:
        try:
            constants = json.loads(Path(path).read_bytes())["constants"]
        except json.JSONDecodeError as error:
            raise fault(path, error.lineno, error.msg) from None
        except (KeyError, TypeError, UnicodeError):
            raise fault(path, None, 'it has no object "constants"') from None
        is_known = isinstance(constants, dict) and set(constants) <= set(CONSTANTS)
        if not is_known:
            raise fault(path, None, f'"constants" may hold only {", ".join(CONSTANTS)}')
    flags = {name: getattr(arguments, name) for name in CONSTANTS}
    given = {name: value for name, value in flags.items() if value is not None}
    return constants | given

"""Write small test problems, with their constants and reference traces."""

import argparse
from pathlib import Path

from fwref.checks.conformance import CASES, write_case

EXAMPLE = "fwref conformance cases"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument(
        "folder", type=Path, metavar="FOLDER", help="gets a folder a problem"
    )


def run(arguments: argparse.Namespace) -> int:
    """Write each test problem to a folder of its own, and print that folder's path."""
    for name, case in CASES.items():
        write_case(case, arguments.folder / name)
        print(arguments.folder / name)
    return 0

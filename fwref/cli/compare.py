"""Find where two runs of one problem part."""

import argparse

import fwref
from fwref.cli.constants import add_constant_arguments, read_constants

EXAMPLE = "fwref compare reference.csv mine.csv --plot both.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("a", metavar="A", help="a trace")
    add("b", metavar="B", help="another")
    add("--plot", metavar="PNG", help="draw both, with the known bounds")
    add_constant_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the comparison, and return 1 if the runs differ by more than rounding."""
    constants = read_constants(arguments)
    comparison = fwref.compare(
        arguments.a, arguments.b, plot=arguments.plot, **constants
    )
    print(comparison)
    return int(comparison.verdict == "different")

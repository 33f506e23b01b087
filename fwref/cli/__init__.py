"""The command line. Exit status: 0 good, 1 not converged or failed, 2 bad input."""

import argparse
import io
import re
import sys
from collections.abc import Sequence

import fwref
from fwref.cli import check, compare, conformance, demo, paper, solve

_COMMANDS = {
    "demo": demo,
    "solve": solve,
    "paper": paper,
    "check": check,
    "compare": compare,
    "conformance": conformance,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe has no Greek
    words = _with_negatives_joined(sys.argv[1:] if argv is None else argv)
    arguments = _parser().parse_args(words)
    try:
        return _COMMANDS[arguments.command].run(arguments)
    except BrokenPipeError:  # the reader has seen enough
        return 1
    except (ValueError, TypeError, OSError, ImportError) as error:
        status, message = 2, _describe(error)
    except MemoryError:
        status, message = 2, "the problem does not fit in memory"
    except KeyboardInterrupt:
        status, message = 1, "interrupted"
    print(f"fwref {arguments.command}: {message}", file=sys.stderr)
    return status


def _with_negatives_joined(argv: Sequence[str]) -> list[str]:
    """Rewrite "--flag -1e-3" as "--flag=-1e-3", or argparse would see two flags."""
    words: list[str] = []
    for word in argv:
        is_negative = re.fullmatch(r"-[\d.]+[eE][-+]?\d+", word)
        if is_negative and words and words[-1].startswith("--"):
            word = f"{words.pop()}={word}"
        words.append(word)
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fwref",
        description="Frank-Wolfe with backtracking line-search.",
        epilog="example:\n  fwref demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=fwref.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or a new flag could break a script
        )
        module.add_arguments(command)
    return parser


def _describe(error: Exception) -> str:
    """Return an error's message for the user, without the errno of a file error."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)

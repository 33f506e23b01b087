"""List the benchmarks, by the conventions that asv documents, and choose among them."""

import importlib
import inspect
import pkgutil
import re
from dataclasses import dataclass
from itertools import product

from . import benchmarks

_PREFIXES = "time_", "timeraw_", "track_", "mem_", "peakmem_"

# What `compare` and `record` time by default. A slowdown shows best where its share of
# the time is largest, so each method runs where Python's overhead dominates (a callable
# and tiny runs), and where products with dense and sparse data do. The slow problems
# run with one method, to keep a comparison near a minute.
HEADLINE = [
    r"Iteration\..*\('(callable|dense|sparse)', 1, .*'numpy'",
    r"Iteration\..*\('low-rank', 1, 'fw', 'numpy'",
    r"Iteration\..*\('sparse', 10, 'pairwise', 'numpy'",
    r"Overhead\..*\('dense'",
    r"StepRule\..*\('dense', 'fixed'",
    r"TinyRun\.",
    r"ShortRun\..*\('dense', 'pairwise'",
    r"LargeSparseRun\..*\('pairwise'",
]


@dataclass(frozen=True)
class Case:
    """One method of a class of benchmarks, with one choice of its parameters."""

    benchmark: str  # asv's name for it: module.Class.method
    index: int  # its place among the combinations of parameters
    params: tuple[str, ...]  # their `repr`, as asv writes them

    def __str__(self):
        return self.benchmark + (f"({', '.join(self.params)})" if self.params else "")

    def resolve(self):
        """Return the class, the name of the method, and the parameters."""
        module, title, method = self.benchmark.split(".")
        suite = getattr(_import(module), title)
        return suite, method, combinations(suite)[self.index]

    @property
    def is_time(self):
        return self.benchmark.rpartition(".")[2].startswith("time_")

    @property
    def is_paired(self):
        """Whether it is a time, or a ratio of times that is marked with `paired`."""
        suite, method, _ = self.resolve()
        return self.is_time or getattr(getattr(suite, method), "paired", False)


def _import(module):
    return importlib.import_module(f"{benchmarks.__name__}.{module}")


def suites():
    """Yield each class of benchmarks, with its name."""
    for file in pkgutil.iter_modules(benchmarks.__path__):
        try:
            module = _import(file.name)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"{file.name}.py does not import: {cause}") from error
        for name, suite in inspect.getmembers(module, inspect.isclass):
            if suite.__module__ == module.__name__ and not name.startswith("_"):
                yield f"{file.name}.{name}", suite


def combinations(suite):
    params = getattr(suite, "params", [])
    is_one_list = params and not isinstance(params[0], list | tuple)
    return list(product(*[params] if is_one_list else params))


def cases():
    return [
        Case(f"{title}.{method}", index, tuple(map(repr, params)))
        for title, suite in suites()
        for method, _ in inspect.getmembers(suite, inspect.isfunction)
        if method.startswith(_PREFIXES)
        for index, params in enumerate(combinations(suite))
    ]


def select(among, patterns):
    """Return the cases that match a pattern. Each pattern must match one."""
    chosen = set()
    for pattern in patterns:
        try:
            found = {case for case in among if re.search(pattern, str(case))}
        except re.error as error:
            raise ValueError(f"{pattern} is no regular expression: {error}") from None
        if not found:
            raise ValueError(f"no benchmark that this command runs matches {pattern}")
        chosen |= found
    return [case for case in among if case in chosen]

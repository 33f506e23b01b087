"""The files that the command writes."""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np

from fwref import Result, Trace
from fwref.cli.solve.task import Task
from fwref.datasets import Dataset
from fwref.engine.backend.by_name import to_numpy
from fwref.engine.files.plots import check_drawable, drawing
from fwref.engine.files.writing import check_writable, replacing


def check_paths(arguments: argparse.Namespace) -> None:
    """Raise now if an output path cannot be written or would overwrite another file."""
    used_by = {Path(arguments.file).resolve(): "the input"}
    for name in "output", "trace", "plot":
        if (path := getattr(arguments, name)) is not None:
            other = used_by.setdefault(Path(path).resolve(), f"--{name}")
            if other != f"--{name}":
                raise ValueError(f"--{name} {path} would overwrite {other}")
            (check_drawable if name == "plot" else check_writable)(path)
    output = arguments.output
    if output and Path(output).suffix.lower() not in (".csv", ".npz"):
        raise ValueError(f"--output {output} must end in .csv or .npz")


def save(arguments: argparse.Namespace, task: Task, result: Result) -> None:
    """Write each file that was asked for."""
    if arguments.output:
        with replacing(arguments.output) as draft:
            if draft.suffix.lower() == ".csv":
                _write_table(draft, _solution_table(task, result))
            else:
                with draft.open("wb") as file:
                    np.savez(file, **_solution_arrays(task, result))
    if result.trace is not None and arguments.trace:
        result.trace.save(arguments.trace)
    if result.trace is not None and arguments.plot:
        _draw_convergence(arguments.plot, result.trace, result)


def _solution_arrays(task: Task, result: Result) -> dict[str, Any]:
    """Return the arrays of an .npz output: the coefficients, or for ratings the SVD."""
    data = task.data
    if not isinstance(data, Dataset):
        U, s, Vt = map(to_numpy, result.x.svd())
        ids = {"user_ids": data.user_ids, "item_ids": data.item_ids}
        return {"U": U, "s": s, "Vt": Vt, **ids}
    arrays = {"x": to_numpy(result.x), "feature_names": np.array(data.feature_names)}
    if result.intercept is not None:
        arrays["intercept"] = np.array(result.intercept)
    return arrays | (task.scaling._asdict() if task.scaling else {})


def _solution_table(task: Task, result: Result) -> dict[str, list[Any]]:
    """Return the columns of a .csv output, with a row for each feature or rating."""
    data = task.data
    if not isinstance(data, Dataset):
        fitted = to_numpy(result.x.predict(data.rows.tolist(), data.cols.tolist()))
        return {
            "user": [*map(_escape_formula, data.user_ids[data.rows].tolist())],
            "item": [*map(_escape_formula, data.item_ids[data.cols].tolist())],
            "rating": data.values.tolist(),
            "fitted": fitted.tolist(),
        }
    table = {
        "feature": [_escape_formula(str(name)) for name in data.feature_names],
        "coefficient": to_numpy(result.x).tolist(),
    }
    if task.scaling:
        table |= {name: v.tolist() for name, v in task.scaling._asdict().items()}
    if result.intercept is not None:
        intercept_row = {"feature": "(intercept)", "coefficient": result.intercept}
        for name, column in table.items():
            column.append(intercept_row.get(name, ""))
    return table


def _escape_formula(name: str | int) -> str | int:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    is_formula = isinstance(name, str) and name.lstrip().startswith(
        tuple("=+-@＝＋－＠")
    )
    return f"'{name}" if is_formula else name


def _write_table(path: Path, table: dict[str, list[Any]]) -> None:
    """Write named columns as a CSV file that spreadsheets read correctly."""
    # Without a byte-order mark, Excel misreads letters beyond ASCII.
    is_ascii = all(
        str(cell).isascii()
        for name in ("feature", "user", "item")
        for cell in table.get(name, ())
    )
    encoding = "ascii" if is_ascii else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerow(table)
        # Names are quoted, or a semicolon in one might start a new cell.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(zip(*table.values(), strict=True))


def _draw_convergence(path: str, trace: Trace, result: Result) -> None:
    """Plot f and the gap against the step number, and save the figure to `path`."""
    steps = np.arange(len(trace) + 1)
    has_gaps = "gap" in trace.columns
    gaps = np.append(trace["gap" if has_gaps else "g"], result.gap)
    with drawing(path, width=9, height=3.6) as figure:
        left, right = figure.subplots(1, 2)
        style = "o-" if steps.size < 40 else "-"
        left.plot(steps, np.append(trace["f"], result.fun), style)
        right.plot(steps, np.where(gaps > 0, gaps, np.nan), style)
        if (gaps > 0).any():
            right.set_yscale("log")
        xlabel = f"{result.method} steps"
        left.set(title="f", xlabel=xlabel)
        right.set(title="gap" if has_gaps else "gap that the LMO found", xlabel=xlabel)

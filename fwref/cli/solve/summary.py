"""What the command prints."""

import math
from typing import Any

import numpy as np

from fwref import Result
from fwref.cli.solve.task import Task
from fwref.datasets import Dataset
from fwref.engine.backend.by_name import to_numpy

_SCALARS = "fun", "gap", "success", "status", "message", "nit", "nfev", "njev", "method"
_MAX_SHOWN = 8  # coefficients or singular values, so that the summary fits a screen


def fields(task: Task, result: Result) -> dict[str, Any]:
    """Return what ``--json`` prints: the result's scalars, and its sparsity or rank."""
    scalars = {
        name: getattr(result, name) for name in (*_SCALARS, "intercept", "tol", "nlmo")
    }
    scalars["gap"] = result.gap if math.isfinite(result.gap) else None
    if isinstance(data := task.data, Dataset):
        return scalars | {
            "nonzeros": int(np.count_nonzero(to_numpy(result.x))),
            "target": data.target_name,
            "classes": data.classes,
            "notes": data.notes,
        }
    return scalars | {"rank": result.x.svd()[1].shape[0]}


def text(task: Task, result: Result) -> str:
    """Return the readable summary of the data, the problem and the solution."""
    data, span = task.data, "the span of " * (result.method == "mp")
    if isinstance(data, Dataset):
        source = f"{len(data.y)} rows, {data.A.shape[1]} features"
        if task.scaling:
            source += ", standardized"
        source += f"; the target is {data.target_name}"
        if data.classes:
            source += " ({!r} is -1, {!r} is +1)".format(*data.classes)
        complexity, details = _coefficients(data, result)
    else:
        users, items = data.shape
        source = f"{len(data.values)} ratings by {users} users of {items} items"
        singular_values = to_numpy(result.x.svd()[1])
        complexity = f"rank {singular_values.size}"
        listed = ", ".join(f"{s:.4g}" for s in singular_values[:_MAX_SHOWN])
        details = [f"largest singular values: {listed}"]
    lines = [
        f"data: {source}",
        *(f"note: {note}" for note in getattr(data, "notes", ())),
        f"problem: {task.objective}, over {span}{task.domain!r}",
        f"{result.status}: {result.message} ({result.nit} {result.method} steps)",
        f"f = {result.fun:.13g} with {complexity}; certified gap {result.gap:.2g}",
    ]
    return "\n".join(lines + details)


def _coefficients(data: Dataset, result: Result) -> tuple[str, list[str]]:
    """Return a phrase that counts the non-zeros, and lines that list the largest."""
    x = to_numpy(result.x)
    support = np.flatnonzero(x)
    top_indices = support[np.argsort(-abs(x[support]), kind="stable")][:_MAX_SHOWN]
    rows = [(str(data.feature_names[j]), x[j]) for j in top_indices]
    if result.intercept is not None:
        rows.append(("(intercept)", result.intercept))
    lines = [
        f"  {value:>12.6g}  {name if name.isprintable() else repr(name)}"
        for name, value in rows
    ]
    details = ["largest coefficients:", *lines] if rows else []
    return f"{support.size} non-zero coefficients", details

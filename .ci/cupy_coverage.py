"""Fail unless each line that is written for CuPy ran, by the given coverage report.

Those are the lines of CuPy's own files, and of any function, branch or statement
elsewhere in the backend that names it.
"""

import ast
import json
import sys
from pathlib import Path

WHOLE_FILES = "for_cupy.py", "device_sparse.py"


def lines_for_cupy(path: Path) -> set[int]:
    """Return the numbers of a file's lines that are there for CuPy."""
    text = path.read_text(encoding="utf-8").splitlines()
    named = {n for n, line in enumerate(text, 1) if "cupy" in line}
    if path.name in WHOLE_FILES:
        return set(range(1, len(text) + 1))
    for node in ast.walk(ast.parse("\n".join(text))):
        if isinstance(node, ast.If | ast.FunctionDef) and node.lineno in named:
            named.update(range(node.lineno, node.body[-1].end_lineno + 1))
    return named


def main(report: str) -> None:
    """Print how many of those lines ran, and exit with a list of any that did not."""
    files = json.loads(Path(report).read_text(encoding="utf-8"))["files"]
    executed, missed = 0, []
    for path in Path("fwref/engine/backend").glob("*.py"):
        wanted, found = lines_for_cupy(path), files[str(path)]
        executed += len(wanted.intersection(found["executed_lines"]))
        missed += [f"{path}:{n}" for n in found["missing_lines"] if n in wanted]
    sys.stdout.write(f"{executed} of {executed + len(missed)} lines for CuPy ran\n")
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main(sys.argv[1])

"""Find versions of fwref in git, and put each in a folder of its own."""

import io
import shutil
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
WORKING_TREE = None


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise ValueError(f"git {arguments[0]} failed: {done.stderr.decode().strip()}")
    return done.stdout


def commit_of(name):
    try:
        found = git("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")
    except ValueError:
        raise ValueError(f"{name} is not a commit of the repository {ROOT}") from None
    return found.decode().strip()


def lineage(*arguments):
    """The commits that `git rev-list` gives along first parents."""
    return git("rev-list", "--first-parent", *arguments).decode().split()


def label(commit):
    return "the working tree" if commit is WORKING_TREE else commit[:8]


@contextmanager
def unpacked(commit):
    """Give a folder with the commit's fwref and the working tree's benchmarks.

    The working tree is copied too, so that an edit cannot reach a running comparison.
    """
    skip = shutil.ignore_patterns("__pycache__", ".asv")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        shutil.copytree(ROOT / "asv_benchmarks", folder / "asv_benchmarks", ignore=skip)
        if commit is WORKING_TREE:
            shutil.copytree(ROOT / "fwref", folder / "fwref", ignore=skip)
        elif not git("ls-tree", commit, "fwref"):
            raise ValueError(f"{label(commit)} has no folder fwref")
        else:
            with tarfile.open(
                fileobj=io.BytesIO(git("archive", commit, "fwref"))
            ) as tar:
                tar.extractall(folder, filter="data")
        yield folder

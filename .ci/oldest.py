"""Print the oldest versions that pyproject.toml allows, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"].values()
for line in [*project["dependencies"], *(line for extra in extras for line in extra)]:
    if match := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.*)", line):
        sys.stdout.write(f"{match[1]}=={match[2]}\n")

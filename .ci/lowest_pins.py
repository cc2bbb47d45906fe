"""Print pip constraints that hold every requirement in pyproject.toml at its floor."""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
# A constraint may not name extras, so those in brackets are dropped.
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[[^\]]*\])?(?P<versions>[^;]*)")
FLOOR = re.compile(r"(>=|==)\s*(?P<version>[\w.]+)")


def pins(project: dict) -> list[str]:
    requirements = list(project["dependencies"])
    for extra in project["optional-dependencies"].values():
        requirements += extra
    found = set()
    for requirement in requirements:
        parts = REQUIREMENT.match(requirement)
        if parts["name"] == project["name"]:
            continue
        floor = FLOOR.search(parts["versions"])
        if floor is None:
            sys.exit(f"{requirement} has no floor. Add >= with the lowest version that works.")
        found.add(f"{parts['name']}=={floor['version']}")
    return sorted(found)


if __name__ == "__main__":
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else PYPROJECT
    print(*pins(tomllib.loads(path.read_text("utf-8"))["project"]), sep="\n")

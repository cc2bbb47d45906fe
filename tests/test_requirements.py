"""The floors of the requirements, and the pins that `make lowest` takes from them."""

import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def lowest_pins(*arguments):
    command = [sys.executable, ROOT / ".ci/lowest_pins.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_every_requirement_is_pinned_at_its_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    floors = set()
    for lines in [project["dependencies"], *project["optional-dependencies"].values()]:
        for requirement in map(Requirement, lines):
            if requirement.name != project["name"]:
                (floor,) = (bound for bound in requirement.specifier if bound.operator != "<")
                floors.add(f"{requirement.name}=={floor.version}")
    assert set(lowest_pins().stdout.split()) == floors


def test_a_requirement_without_a_floor_stops_the_pins(tmp_path):
    path = tmp_path / "pyproject.toml"
    path.write_text(
        '[project]\nname = "a"\ndependencies = []\n'
        '[project.optional-dependencies]\nlazy = ["dask[dataframe]<3000"]'
    )
    result = lowest_pins(path)
    assert result.returncode == 1
    assert "dask[dataframe]<3000 has no floor" in result.stderr

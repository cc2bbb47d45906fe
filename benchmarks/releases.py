"""Earlier releases of the package, from git, so that one run can time them beside this one."""

import importlib.util
import io
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path
from types import ModuleType
from typing import Any

FIRST = "4c8cfe6"  # 0.1.0
PREVIOUS = "edea023"  # 0.2.0
_PACKAGE = "mapie_mopi"


def export(commit: str, folder: Path) -> Path:
    """Write the commit's package under the folder, and return the folder that holds it."""
    command = ["git", "archive", commit, _PACKAGE]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], check=True, capture_output=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def load(commit: str, folder: Path) -> ModuleType:
    """Import the commit's package under a name of its own."""
    path = export(commit, folder) / _PACKAGE / "__init__.py"
    spec = importlib.util.spec_from_file_location(f"{_PACKAGE}_{commit}", path)
    assert spec is not None and spec.loader is not None
    package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package


class _Renaming(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(_PACKAGE if module.startswith(_PACKAGE) else module, name)


def reopened(fitted: Any) -> Any:
    """Save an object of a loaded release, and open it with today's package."""
    return _Renaming(io.BytesIO(pickle.dumps(fitted))).load()

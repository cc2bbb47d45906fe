"""Time `import mapie_mopi` in a fresh process, from compiled files as pip leaves them."""

import compileall
import subprocess
import sys
from pathlib import Path

_SCRIPT = """
import sys, time
start = time.process_time()
import mapie.regression, pandas
reference = time.process_time() - start
import mapie_mopi
print(time.process_time() - start, reference, len({"torch", "matplotlib"} & set(sys.modules)))
"""


def measure(root: Path) -> dict[str, float]:
    """Compile the package under `root`. Return its seconds, and those of its libraries alone."""
    compileall.compile_dir(root, quiet=1)
    printed = subprocess.check_output([sys.executable, "-c", _SCRIPT], cwd=root, text=True)
    return dict(zip(["seconds", "reference", "heavy"], map(float, printed.split())))

"""What the command line asked for, and where the per-seed rows are kept."""

from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Options:
    output: Path
    full: bool = False
    seeds: int | None = None
    first_seed: int = 1000
    methods: tuple[str, ...] = ("*",)
    data: Path | None = None
    fashion_mnist: Path | None = None
    jobs: int = 1

    def seeds_of(self, method: str, counts: tuple[int, int]) -> range:
        """Return a method's seeds, given its counts for the default run and the full one."""
        if not any(fnmatch(method, pattern) for pattern in self.methods):
            return range(0)
        return range(self.first_seed, self.first_seed + (self.seeds or counts[self.full]))

    def save(self, experiment: str, method: str, rows: pd.DataFrame) -> None:
        """Replace one method's rows. Those of other methods stay, and join it in the table."""
        folder = self.output / "rows" / experiment
        folder.mkdir(parents=True, exist_ok=True)
        rows.to_csv(folder / f"{method}.csv", index=False)

    def load(self, experiment: str, method: str) -> pd.DataFrame | None:
        path = self.output / "rows" / experiment / f"{method}.csv"
        return pd.read_csv(path, dtype={"case": str}) if path.exists() else None

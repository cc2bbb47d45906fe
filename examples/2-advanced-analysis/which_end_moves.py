"""Which end moves for whom

A fifth of the rows are in a masked group, and X says nothing of which. Where that group lies
higher, MAPIE misses it above, so MOPI raises the upper end. Where it lies lower, MOPI drops the
lower end. Both groups are then covered, with less width than a symmetric interval would need.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.dummy import DummyRegressor

from mapie_mopi import MapieRegressor, MOPICalibrator

rng = np.random.default_rng(0)
X = rng.normal(size=(40_000, 2))
in_group = rng.uniform(size=len(X)) < 0.2
noise = rng.normal(size=len(X))

grid = np.linspace(-4.5, 4.5, 300)
ends = {}
coverage = {}
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (side, shift) in zip(axes, {"higher": 1.2, "lower": -1.2}.items()):
    y = noise + shift * in_group
    plain = MapieRegressor(DummyRegressor(), conformalize_size=0.9).fit(X, y)
    mopi = MapieRegressor(
        DummyRegressor(),
        conformity_score="two_sided",
        calibrator=MOPICalibrator(),
        conformalize_size=0.9,
    ).fit(X, y, Z=in_group)

    ax.fill_between(grid, 0.8 * stats.norm.pdf(grid), color="0.8", label="The others")
    ax.fill_between(grid, 0.2 * stats.norm.pdf(grid, shift), color="C3", label="The masked group")
    for name, estimator, height, color in [
        ("MAPIE", plain, -0.06, "0.3"),
        ("MOPI", mopi, -0.12, "C0"),
    ]:
        low, high = estimator.predict_interval(X[:1000])[1].mean(axis=0)[:, 0]
        group, others = stats.norm.cdf(high, [shift, 0]) - stats.norm.cdf(low, [shift, 0])
        ends[side, name] = np.array([low, high])
        coverage[side, name] = group
        ax.plot([low, high], [height, height], "|-", color=color, markersize=10, linewidth=2)
        text = f"{name}: group {group:.0%}, others {others:.0%}, width {high - low:.2f}"
        ax.text((low + high) / 2, height + 0.02, text, color=color, ha="center")
    ax.set(title=f"The masked group lies {side}", xlabel="y", yticks=[])
axes[0].legend(loc="upper left")
plt.show()

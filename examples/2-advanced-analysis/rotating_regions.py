"""Rotating ellipsoids, and boxes

Two outputs, whose noise turns through a quarter circle as x grows. Plain split conformal keeps one
shape for every x. MOPI turns the ellipse, and trades the box's width for its height.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_mopi import MapieRegressor, MOPICalibrator

rng = np.random.default_rng(0)


def draw(x: np.ndarray) -> np.ndarray:
    along, across = rng.normal(scale=[1.0, 0.25], size=(len(x), 2)).T
    cos = np.cos(np.pi / 2 * x)
    sin = np.sin(np.pi / 2 * x)
    return np.column_stack([cos * along - sin * across, sin * along + cos * across])


x = rng.uniform(size=6000)
x_test = rng.uniform(size=5000)
Y = draw(x)
Y_test = draw(x_test)
plotted_x = np.array([0.05, 0.35, 0.65, 0.95])

figure, axes = plt.subplots(2, 4, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
areas = {}
for row, shape in zip(axes, ["ellipsoid", "box"]):
    for name, calibrator, colour in [
        ("plain", None, "#0072b2"),
        ("MOPI", MOPICalibrator(), "#e69f00"),
    ]:
        regressor = MapieRegressor(
            conformity_score=shape, calibrator=calibrator, conformalize_size=0.7
        ).fit(x[:, None], Y)
        _, regions = regressor.predict_region(x_test[:, None])
        areas[shape, name] = regions.volume().mean()
        coverage = regions.contains(Y_test).mean()
        print(f"{shape}, {name}: coverage {coverage:.3f}, mean area {areas[shape, name]:.2f}")

        _, regions = regressor.predict_region(plotted_x[:, None])
        for k, ax in enumerate(row):
            regions.plot(k, ax=ax, color=colour, label=name)
    for value, ax in zip(plotted_x, row):
        ax.scatter(*draw(np.full(300, value)).T, s=3, color="0.6")
        ax.set(title=f"{shape}, x = {value}", aspect="equal", xlim=(-3.2, 3.2), ylim=(-3.2, 3.2))
        ax.label_outer()
axes[0, 0].legend()
plt.show()

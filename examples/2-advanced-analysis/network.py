"""A network as the shape model

The noise is large on a ring. `NeuralNet` learns the width of the intervals on the same objective
as every other shape model, and finds the ring. Needs the `torch` extra.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from mapie_mopi import MapieRegressor, MOPICalibrator, NeuralNet


def noise(X: np.ndarray) -> np.ndarray:
    return 0.5 + 1.5 * np.exp(-4 * (np.linalg.norm(X, axis=1) - 1.2) ** 2)


rng = np.random.default_rng(0)
X = rng.uniform(-2, 2, size=(8000, 2))
y = X.sum(axis=1) + rng.normal(scale=noise(X))

axis = np.linspace(-2, 2, 80)
grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
widths = {"oracle": 2 * norm.ppf(0.95) * noise(grid)}
network = MOPICalibrator(shape_model=NeuralNet(max_steps=400))
for name, calibrator in {"MAPIE": None, "MOPI, network": network}.items():
    regressor = MapieRegressor(calibrator=calibrator, conformalize_size=0.8)
    _, intervals = regressor.fit(X, y).predict_interval(grid)
    widths[name] = intervals[:, 1, 0] - intervals[:, 0, 0]
    print(f"{name}: mean error in width {np.abs(widths[name] - widths['oracle']).mean():.2f}")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
for ax, (name, width) in zip(axes, widths.items()):
    image = ax.pcolormesh(axis, axis, width.reshape(80, 80), vmin=1, vmax=7.5)
    ax.set(title=name, xlabel="x0", aspect="equal")
axes[0].set_ylabel("x1")
figure.colorbar(image, ax=axes, label="width of the 90% interval")
plt.show()

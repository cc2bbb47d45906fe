"""Kernel conditioning against the oracle band

For a continuous Z, a Gaussian kernel asks for coverage near every value. The noise is known here,
so the learned band can be set beside the true one, and its coverage computed exactly.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from mapie_mopi import GaussianKernel, MapieRegressor, MOPICalibrator


def noise(x: np.ndarray) -> np.ndarray:
    return 0.3 + np.sin(1.3 * x) ** 2 + 0.15 * x


rng = np.random.default_rng(0)
x = rng.uniform(0, 5, 8000)
y = x + rng.normal(scale=noise(x))

calibrator = MOPICalibrator(conditioning=GaussianKernel(), shape_model="kernel")
plain = MapieRegressor(conformalize_size=0.7).fit(x[:, None], y)
mopi = MapieRegressor(conformalize_size=0.7, calibrator=calibrator).fit(x[:, None], y)

grid = np.linspace(0, 5, 300)
reach = norm.ppf(0.95) * noise(grid)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.fill_between(grid, grid - reach, grid + reach, color="0.87", label="oracle")
left.scatter(x[:800], y[:800], s=3, color="0.5")
errors = {}
for name, regressor, colour in [("MAPIE", plain, "#0072b2"), ("MOPI", mopi, "#e69f00")]:
    low, high = regressor.predict_interval(grid[:, None])[1][:, :, 0].T
    coverage = norm.cdf(high, grid, noise(grid)) - norm.cdf(low, grid, noise(grid))
    errors[name] = np.sqrt(np.mean((coverage - 0.9) ** 2))
    print(f"{name}: coverage given x misses 0.9 by {errors[name]:.3f} (root mean square)")
    left.plot(grid, low, grid, high, color=colour)[0].set_label(name)
    right.plot(grid, coverage, color=colour)
right.axhline(0.9, color="0.3", ls="--", lw=1)
left.set(title="90% intervals", xlabel="x", ylabel="y")
right.set(title="Exact coverage given x", xlabel="x")
left.legend()
plt.show()

"""A robust decision from a region

Divide a shipment between two routes whose costs are uncertain. `Regions.support` gives the worst
cost of each division over the region, and we take the division whose worst cost is least. That
bound holds whenever the region covers, even though the division was chosen from the region.

The first route is steady in good weather and the second in bad. Only regions that change shape
with the weather can tell.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_mopi import MapieRegressor, MOPICalibrator

rng = np.random.default_rng(0)


def draw(n: int) -> tuple[np.ndarray, np.ndarray]:
    storm = np.sort(rng.uniform(size=(n, 1)), axis=0)
    return storm, 10 + rng.normal(scale=0.3 + 2 * np.hstack([storm, 1 - storm]) ** 2)


X, Y = draw(6000)
X_test, Y_test = draw(4000)
shares = np.linspace(0, 1, 101)
divisions = np.column_stack([shares, 1 - shares])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
bounds = {}
kept = {}
for name, calibrator, colour in [("plain", None, "#0072b2"), ("MOPI", MOPICalibrator(), "#e69f00")]:
    regressor = MapieRegressor(
        conformity_score="ellipsoid", calibrator=calibrator, conformalize_size=0.7
    )
    _, regions = regressor.fit(X, Y).predict_region(X_test)
    worst = np.hstack([regions.support(division) for division in divisions])
    chosen = divisions[worst.argmin(axis=1)]
    bounds[name] = worst.min(axis=1)

    cost = (chosen * Y_test).sum(axis=1)
    kept[name] = np.mean(cost <= bounds[name])
    print(f"{name}: mean bound {bounds[name].mean():.2f}, kept on {kept[name]:.1%} of the days")
    left.plot(X_test, chosen[:, 0], color=colour, label=name)
    right.scatter(X_test[::3], cost[::3], s=3, color=colour, alpha=0.4)
    right.plot(X_test, bounds[name], color=colour)
left.set(title="Share sent by the first route", xlabel="storm risk")
right.set(title="Cost paid (dots) and its bound (lines)", xlabel="storm risk")
left.legend()
plt.show()

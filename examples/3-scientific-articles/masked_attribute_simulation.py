"""The masked attribute of Bao et al.

Setting 1' of "Shape-Adaptive Conditional Calibration for Conformal Prediction via Minimax
Optimization". The group Z = 1 has twice the variance, and is hidden at prediction. As rho goes
from 0 to 1, the first feature goes from saying nothing of Z to deciding it, and the gap in
coverage closes. This runs the package's defaults, with 5 repetitions.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from mapie_mopi import MapieRegressor, MOPICalibrator, UnevenCoverageWarning, audit_coverage

rng = np.random.default_rng(0)


def draw(n: int, rho: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X = np.column_stack([rng.uniform(0, 5, n), rng.normal(size=(n, 10))])
    Z = (rho * X[:, 0] + (1 - rho) * rng.normal(size=n) <= 2.5 * rho).astype(int)
    variance = 1 + Z**2 + 0.5 * np.sin(X[:, 1:].sum(axis=1))
    return X, X.sum(axis=1) / np.sqrt(11) + 0.5 * Z + rng.normal(scale=np.sqrt(variance)), Z


runs = {}
for rho in [0, 0.25, 0.5, 0.75, 1]:
    for repetition in range(5):
        model = LinearRegression().fit(*draw(3000, rho)[:2])
        X, y, Z = draw(1500, rho)
        X_test, y_test, Z_test = draw(10_000, rho)
        plain = MapieRegressor(model, prefit=True).fit(X, y)
        # At a small rho the gap cannot be closed, as the warning would say.
        with warnings.catch_warnings(action="ignore", category=UnevenCoverageWarning):
            mopi = MapieRegressor(model, prefit=True, calibrator=MOPICalibrator()).fit(X, y, Z=Z)
        intervals = {"MAPIE": plain.predict_interval(X_test), "MOPI": mopi.predict_interval(X_test)}
        runs[rho, repetition] = audit_coverage(y_test, intervals, Z_test).by_group

means = pd.concat(runs, names=["rho", "repetition", "method", "Z"])
means = means.groupby(["rho", "method", "Z"])[["coverage", "mean_size"]].mean()
coverage = means["coverage"].unstack(["method", "Z"])
print(coverage.round(3))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for method, colour in [("MAPIE", "#0072b2"), ("MOPI", "#e69f00")]:
    for group, style in [(0, "o-"), (1, "s--")]:
        curve = means.xs((method, group), level=["method", "Z"])
        left.plot(curve["coverage"], style, color=colour)
        right.plot(curve["mean_size"], style, color=colour, label=f"{method}, Z = {group}")
left.axhline(0.9, color="0.3", ls=":", lw=1)
left.set(title="Coverage of each group", xlabel="rho")
right.set(title="Mean width of each group", xlabel="rho")
right.legend()
plt.show()

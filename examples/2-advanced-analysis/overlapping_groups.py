"""Overlapping groups

Each column of Z is one way to divide the rows, so a row belongs to several groups at once. The
default aims at 90% in each. `guarantee="group"` also promises it, usually at some cost in width.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from mapie_mopi import MapieRegressor, MOPICalibrator, audit_coverage

rng = np.random.default_rng(0)
X = rng.normal(size=(30_000, 4))
Z = pd.DataFrame(
    {
        "x0 > 0.5": X[:, 0] > 0.5,
        "x0 + x1 > 0": X[:, 0] + X[:, 1] > 0,
        "|x2| > 1": np.abs(X[:, 2]) > 1,
        "x3 < 0": X[:, 3] < 0,
    }
)
y = X.sum(axis=1) + rng.normal(scale=1 + Z @ [1.0, 0.5, 1.0, 0.0])
X, X_test, y, y_test, Z, Z_test = train_test_split(X, y, Z, train_size=6000, random_state=0)

intervals = {"MAPIE": MapieRegressor(conformalize_size=0.7).fit(X, y).predict_interval(X_test)}
for guarantee in ["marginal", "group"]:
    mopi = MapieRegressor(conformalize_size=0.7, calibrator=MOPICalibrator(guarantee=guarantee))
    intervals[f"MOPI, {guarantee}"] = mopi.fit(X, y, Z=Z).predict_interval(X_test)

# As shares of 0 or 1, each column is one group: its members, then everyone else.
members = Z_test.join((~Z_test).add_prefix("not ")).astype(float)
audit = audit_coverage(y_test, intervals, members, fractional=True)
print(audit.summary[["coverage", "worst_coverage", "mean_size"]].round(3))

audit.plot()
plt.show()

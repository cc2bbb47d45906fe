"""Swap it into MAPIE code

Change the import and add `calibrator=`. The noise grows with x, so one constant width is too wide
on the left and too narrow on the right. With no Z given, MOPI evens out coverage across X.
"""

import mapie.regression
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mapie.utils import train_conformalize_test_split
from sklearn.linear_model import LinearRegression

from mapie_mopi import MOPICalibrator, SplitConformalRegressor, audit_coverage

rng = np.random.default_rng(0)
X = rng.uniform(0, 5, size=(12_000, 1))
y = 2 * X[:, 0] + rng.normal(scale=0.3 + 0.8 * X[:, 0])
X_train, X_cal, X_test, y_train, y_cal, y_test = train_conformalize_test_split(
    X, y, train_size=1000, conformalize_size=3000, test_size=8000, random_state=0
)
model = LinearRegression().fit(X_train, y_train)

before = mapie.regression.SplitConformalRegressor(model).conformalize(X_cal, y_cal)
after = SplitConformalRegressor(model, calibrator=MOPICalibrator()).conformalize(X_cal, y_cal)

intervals = {"MAPIE": before.predict_interval(X_test)[1], "MOPI": after.predict_interval(X_test)[1]}
audit = audit_coverage(y_test, intervals, Z=pd.Series(X_test[:, 0], name="x"))
print(audit.summary[["coverage", "worst_coverage", "mean_size"]].round(3))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.scatter(X_test[:1500], y_test[:1500], s=4, color="0.7")
order = X_test[:, 0].argsort()
for (name, bounds), colour in zip(intervals.items(), ["#0072b2", "#e69f00"]):
    left.plot(X_test[order], bounds[order, :, 0], color=colour)[0].set_label(name)
left.set(title="90% intervals", xlabel="x", ylabel="y")
left.legend()
audit.plot("local", ax=right)
plt.show()

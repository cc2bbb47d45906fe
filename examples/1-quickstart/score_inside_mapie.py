"""A score inside MAPIE's own estimator

`MOPIRegressionScore` learns a scale from rows of its own, where Z is known. MAPIE's unmodified
`CrossConformalRegressor` then uses it like any other score, and supplies the guarantee.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mapie.regression import CrossConformalRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict

from mapie_mopi import MOPIRegressionScore, audit_coverage

rng = np.random.default_rng(0)


def draw(n: int) -> tuple[np.ndarray, np.ndarray, pd.Series]:
    """The rural rows are noisier, and the first feature hints at which they are."""
    rural = rng.uniform(size=n) < 0.4
    X = rng.normal(size=(n, 3)) + np.outer(rural, [2.5, 0, 0])
    y = X.sum(axis=1) + rng.normal(scale=1 + rural)
    return X, y, pd.Series(np.where(rural, "rural", "urban"), name="area")


X_shape, y_shape, area = draw(3000)
y_pred = cross_val_predict(LinearRegression(), X_shape, y_shape)
score = MOPIRegressionScore().fit(X_shape, y_shape, y_pred, Z=area)

X, y, _ = draw(1500)  # Z is not needed from here on
X_test, y_test, area_test = draw(5000)
intervals = {}
for name, conformity_score in {"absolute": "absolute", "MOPI score": score}.items():
    regressor = CrossConformalRegressor(
        LinearRegression(), conformity_score=conformity_score, random_state=0
    )
    intervals[name] = regressor.fit_conformalize(X, y).predict_interval(X_test)

audit = audit_coverage(y_test, intervals, area_test)
print(audit.summary[["coverage", "largest_gap", "mean_size"]].round(3))

audit.plot()
plt.show()

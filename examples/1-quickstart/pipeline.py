"""Pipelines and data frames

The frame holds text categories and missing values, and reaches the user's pipeline untouched. The
model is tuned by a grid search, Z names a column of X, and two levels give nested intervals.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from mapie_mopi import MapieRegressor, MOPICalibrator, audit_coverage

rng = np.random.default_rng(0)
n = 20_000
X = pd.DataFrame(
    {
        "vehicle": rng.choice(["bicycle", "van", "lorry", None], n, p=[0.3, 0.4, 0.2, 0.1]),
        "distance": rng.uniform(1, 20, n),
    }
)
spread = X["vehicle"].map({"bicycle": 2, "van": 4, "lorry": 8}).fillna(6)
minutes = 30 + 3 * X["distance"] + rng.normal(scale=spread)
X.loc[rng.uniform(size=n) < 0.002, "distance"] = np.nan
X, X_test, y, y_test = train_test_split(X, minutes, test_size=0.4, random_state=0)

columns = make_column_transformer((OneHotEncoder(), ["vehicle"]), (SimpleImputer(), ["distance"]))
model = GridSearchCV(make_pipeline(columns, Ridge()), {"ridge__alpha": [0.1, 10]}, cv=3)
levels = [0.8, 0.95]
plain = MapieRegressor(model, levels).fit(X, y)
mopi = MapieRegressor(model, levels, calibrator=MOPICalibrator()).fit(X, y, Z="vehicle")

intervals = {"MAPIE": plain.predict_interval(X_test), "MOPI": mopi.predict_interval(X_test)}
audit = audit_coverage(y_test, intervals, X_test["vehicle"], confidence_level=levels)
print(audit.summary[["coverage", "largest_gap", "mean_size"]].round(3))

audit.plot()
plt.show()

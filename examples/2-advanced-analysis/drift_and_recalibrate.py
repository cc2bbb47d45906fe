"""Drift, alarm, recalibrate

A model in service meets errors that have grown by half. MAPIE's online test of exchangeability
raises the alarm, and `recalibrate` fixes the level on the next week's rows. It keeps the learned
shape, so coverage stays even across a group that is no longer recorded. Recalibrated in the same
way, plain intervals get back their average only.
"""

import copy

import matplotlib.pyplot as plt
import numpy as np
from mapie.exchangeability_testing import OnlineMartingaleTest
from sklearn.linear_model import LinearRegression

from mapie_mopi import MOPICalibrator, SplitConformalRegressor, audit_coverage

WEEKS = 14
ROWS_A_WEEK = 600
DRIFT_WEEK = 6
rng = np.random.default_rng(0)


def draw(n: int, drifted: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    group = rng.integers(2, size=n)
    X = np.column_stack([rng.normal(3 * group), rng.normal(size=n)])
    return X, X[:, 1] + rng.normal(scale=(1 + group) * (1.5 if drifted else 1)), group


def new_monitor() -> OnlineMartingaleTest:
    return OnlineMartingaleTest(mopi, "regression", test_level=0.01, warn=False, random_state=0)


def coverage(estimator: SplitConformalRegressor, X: np.ndarray, y: np.ndarray) -> float:
    low, high = estimator.predict_interval(X)[1][:, :, 0].T
    return np.mean((low <= y) & (y <= high))


model = LinearRegression().fit(*draw(2000)[:2])
X, y, group = draw(4000)
mopi = SplitConformalRegressor(model, calibrator=MOPICalibrator()).conformalize(X, y, Z=group)
plain = SplitConformalRegressor(model).conformalize(X, y)
stale = copy.deepcopy(mopi)

monitor = new_monitor()
alarms = []
evidence = []
weekly: dict[str, list[float]] = {"left alone": [], "recalibrated": []}
for week in range(WEEKS):
    X, y, _ = draw(ROWS_A_WEEK, drifted=week >= DRIFT_WEEK)
    weekly["left alone"].append(coverage(stale, X, y))
    weekly["recalibrated"].append(coverage(mopi, X, y))
    if monitor.is_exchangeable is False:
        # The rows that raised the alarm stood out, so they are no fair sample. These came after.
        mopi.recalibrate(X, y)
        plain.recalibrate(X, y)
        monitor = new_monitor()
    evidence += monitor.update(X, y).martingale_value_history[-ROWS_A_WEEK:]
    if monitor.is_exchangeable is False:
        alarms.append(week)

X, y, group = draw(20_000, drifted=True)
intervals = {"plain": plain.predict_interval(X), "MOPI": mopi.predict_interval(X)}
audit = audit_coverage(y, intervals, group)
print(f"Drift began in week {DRIFT_WEEK}, and the alarm rang in week(s) {alarms}.")
print(f"Left alone, the intervals cover {coverage(stale, X, y):.3f}. Recalibrated:")
print(audit.summary[["coverage", "worst_coverage", "mean_size"]].round(3))

figure, (top, bottom) = plt.subplots(2, figsize=(7, 5.5), sharex=True, layout="constrained")
top.semilogy(np.arange(len(evidence)) / ROWS_A_WEEK, evidence, color="#0072b2")
top.axhline(monitor.reject_threshold, color="#d55e00", linestyle="--", label="alarm")
top.set(title="Evidence against exchangeability", ylabel="martingale")
for (name, values), color in zip(weekly.items(), ["#999999", "#0072b2"]):
    bottom.stairs(values, baseline=None, color=color, linewidth=2, label=name)
bottom.axhline(0.9, color="black", linestyle=":", linewidth=1)
bottom.set(title="Coverage in each week", xlabel="week", ylabel="coverage")
for ax in (top, bottom):
    ax.axvspan(DRIFT_WEEK, WEEKS, color="#e69f00", alpha=0.1, label="larger errors")
    ax.set_xlim(0, WEEKS)
    ax.legend()
plt.show()

"""What the audit says to do next. Each call is run as it is written, and must do what it claims."""

import ast
import re
from types import SimpleNamespace

import mapie.regression
import numpy as np
import pandas as pd
import pytest
from audit_support import audit_of, audit_of_counts, intervals_for, prose, rows_of_counts
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mapie_mopi as mopi
from mapie_mopi import CoverageAudit, MapieClassifier, MapieRegressor, MOPICalibrator

pytestmark = pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")

# A group of a quarter of these rows fixes its level on 750 or more: a standard error of 0.011.
N = 6000
AT_LEAST = 0.9 - 3 * 0.012
ZERO = DummyRegressor(strategy="constant", constant=0.0).fit([[0]], [0])
ZERO_PAIR = DummyRegressor(strategy="constant", constant=[0.0, 0.0]).fit([[0]], [[0, 0]])


def steps(audit):
    return audit.to_dict()["next_steps"]


def calls(audit):
    return [step["call"] for step in steps(audit) if step["call"]]


def words(audit):
    return " ".join(step["text"] for step in steps(audit))


def follow(call, arguments="", **names):
    """Run a call, with these arguments in place of its dots."""
    public = {name: getattr(mopi, name) for name in mopi.__all__}
    return eval(call.replace("...", arguments), public | names)


def rows(seed, attribute, scale, n=N):
    """Return rows whose noise is `scale` of the traits. X hints at the masked `a` and `b`."""
    rng = np.random.default_rng(seed)
    traits = pd.DataFrame({"a": rng.random(n) < 0.5, "b": rng.random(n) < 0.5})
    X = traits.to_numpy() * 3 + rng.normal(size=(n, 2))
    traits["age"] = rng.uniform(20, 80, n)
    traits["chance"] = 1 / (1 + np.exp(4.5 - 3 * X[:, 0]))
    y = rng.normal(scale=np.broadcast_to(scale(traits), n))
    return SimpleNamespace(X=X, y=y, Z=attribute(traits))


def by_a(traits):
    return traits["a"]


def noisier_in_a(traits):
    return 1 + traits["a"]


def audited(estimator, data, **options):
    return CoverageAudit.from_estimator(estimator, data.X, data.y, data.Z, explain=False, **options)


def repaired(attribute, scale, score="absolute", **options):
    """Audit plain intervals, follow the first call on fresh rows, and audit on others."""
    fit, test, fresh = (rows(seed, attribute, scale) for seed in range(3))
    arguments = f"model, prefit=True, conformity_score={score!r}"
    plain = MapieRegressor(ZERO, prefit=True, conformity_score=score).fit(fit.X, fit.y)
    before = audited(plain, test, **options)
    assert before.verdict == "fail"
    names = vars(fresh) | {"model": ZERO}
    if "bins" in options:
        names["Z_in_bins"] = pd.cut(names.pop("Z"), options["bins"])
    estimator = follow(calls(before)[0], arguments, **names)
    return audited(estimator, rows(3, attribute, scale, 4 * N), **options)


def probabilities(traits):
    return pd.DataFrame({"a": traits["chance"], "not a": 1 - traits["chance"]})


CASES = {
    "one attribute": (by_a, noisier_in_a, {}),
    "a limit": (by_a, lambda t: 1 + 3 * t["a"], {"score": "upper"}),
    "several attributes": (lambda t: t[["a", "b"]], noisier_in_a, {}),
    "a combination": (lambda t: t[["a", "b"]], lambda t: 1 + (t["a"] ^ t["b"]), {}),
    "a number": (lambda t: t["age"], lambda t: t["age"] / 40, {"bins": [20, 40, 60, 80]}),
    "overlapping groups": (lambda t: t[["a", "b"]], noisier_in_a, {"fractional": True}),
    "probabilities": (probabilities, noisier_in_a, {"fractional": "probabilities"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advised_fit_lifts_the_groups_that_failed(case):
    attribute, scale, options = CASES[case]
    after = repaired(attribute, scale, **options)
    assert after.by_group["coverage"].min() > AT_LEAST


def test_the_advised_fit_lifts_a_group_of_regions():
    def pairs(seed):
        data = rows(seed, by_a, noisier_in_a, 3000)
        data.y = np.random.default_rng(seed + 9).normal(size=(3000, 2)) * (
            1 + data.Z.values[:, None]
        )
        return data

    fit, test, fresh = map(pairs, range(3))
    constant = MOPICalibrator(shape_model="constant")
    plain = MapieRegressor(ZERO_PAIR, prefit=True, conformity_score="box", calibrator=constant)
    before = audited(plain.fit(fit.X, fit.y), test)
    arguments = "model, prefit=True, conformity_score='box'"
    after = audited(follow(calls(before)[0], arguments, model=ZERO_PAIR, **vars(fresh)), test)
    assert before.by_group["coverage"].min() < 0.83 < AT_LEAST < after.by_group["coverage"].min()


def test_for_mapies_own_estimator_the_advice_is_its_counterpart():
    fit, test, fresh = (rows(seed, by_a, noisier_in_a) for seed in range(3))
    stock = mapie.regression.SplitConformalRegressor(ZERO).conformalize(fit.X, fit.y)
    estimator = follow(calls(audited(stock, test))[0], "model", model=ZERO, **vars(fresh))
    assert type(estimator) is mopi.SplitConformalRegressor
    assert estimator.guarantee_ == "group"


def test_the_user_of_mapies_own_estimator_is_told_where_its_counterpart_is():
    fit, test = (rows(seed, by_a, noisier_in_a) for seed in range(2))
    stock = mapie.regression.SplitConformalRegressor(ZERO).conformalize(fit.X, fit.y)
    assert "from mapie_mopi" in prose(audited(stock, test))


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
def test_the_advised_recalibration_mends_a_shortfall_that_all_share(guarantee):
    fit = rows(0, by_a, lambda traits: 1)
    test, fresh = (rows(seed, by_a, lambda traits: 1.5) for seed in (1, 2))
    calibrator = MOPICalibrator(shape_model="constant", guarantee=guarantee)
    estimator = MapieRegressor(ZERO, prefit=True, calibrator=calibrator).fit(fit.X, fit.y, Z=fit.Z)
    (call,) = calls(audited(estimator, test))
    assert call.startswith("estimator.recalibrate(")
    follow(call, estimator=estimator, **vars(fresh))
    assert audited(estimator, test).overall["coverage"].item() > AT_LEAST


def test_mapies_own_estimator_is_not_told_to_recalibrate():
    fit = rows(0, by_a, lambda traits: 1)
    test, fresh = (rows(seed, by_a, lambda traits: 1.5) for seed in (1, 2))
    stock = mapie.regression.SplitConformalRegressor(ZERO).conformalize(fit.X, fit.y)
    (call,) = calls(audited(stock, test))
    estimator = follow(call, "model", model=ZERO, **vars(fresh))
    assert audited(estimator, test).overall["coverage"].item() > AT_LEAST


def test_a_pipeline_is_recalibrated_through_its_steps():
    fit = rows(0, by_a, lambda traits: 1)
    test, fresh = (rows(seed, by_a, lambda traits: 1.5) for seed in (1, 2))
    pipeline = make_pipeline(StandardScaler(), MapieRegressor(random_state=0)).fit(fit.X, fit.y)
    (call,) = calls(audited(pipeline, test))
    follow(call, pipeline=pipeline, **vars(fresh))
    assert audited(pipeline, test).overall["coverage"].item() > AT_LEAST


@pytest.mark.parametrize("ends", [(-1.2, 1.2), (-np.inf, 0.8), (-0.8, np.inf)])
def test_for_sets_that_came_alone_the_advice_builds_sets_of_their_kind(ends):
    test, fresh = (rows(seed, by_a, lambda traits: 1 + 2 * traits["a"]) for seed in (1, 2))
    before = mopi.audit_coverage(test.y, (np.zeros(N), np.tile(ends, (N, 1))), test.Z, 0.8)
    estimator = follow(calls(before)[0], model=ZERO, **vars(fresh))
    assert estimator.confidence_level_.tolist() == [0.8]
    assert (np.isinf(estimator.predict_interval(test.X)[1][:, :, 0]) == np.isinf(ends)).all()


@pytest.mark.parametrize(("low_cells", "is_crossed"), [((0, 3), True), ((0, 1), False)])
def test_combinations_are_promised_only_where_no_attribute_fails_alone(low_cells, is_crossed):
    covered, cell = rows_of_counts(*[(1680 if j in low_cells else 1960, 2000) for j in range(4)])
    (call,) = calls(audit_of(covered, pd.DataFrame({"a": cell // 2, "b": cell % 2})))
    assert ("intersections=True" in call) == is_crossed


def test_a_combination_that_fails_is_promised_beside_an_attribute_that_is_unclear():
    covered, cell = rows_of_counts((1640, 2000), (1870, 2000), (1900, 2000), (1900, 2000))
    audit = audit_of(covered, pd.DataFrame({"a": cell // 2, "b": cell % 2}))
    assert audit.by_column["a"]["verdict"].tolist() == ["unclear", "pass"]
    assert "intersections=True" in calls(audit)[0]


def test_a_class_that_fails_in_one_group_is_promised_beside_a_class_that_is_unclear():
    covered, cell = rows_of_counts((1640, 2000), (1870, 2000), (1960, 2000), (1960, 2000))
    y = cell // 2
    sets = np.eye(2, dtype=bool)[np.where(covered, y, 1 - y)]
    audit = mopi.audit_coverage(y, sets, cell % 2, 0.9)
    assert audit.by_class["verdict"].tolist() == ["unclear", "pass"]
    assert "intersections=True" in calls(audit)[0]


def test_very_small_groups_are_to_be_merged_before_they_get_a_promise():
    assert "Merge" in words(audit_of_counts((700, 1000), (950, 1000), (5, 5)))
    assert "Merge" not in words(audit_of_counts((700, 1000), (950, 1000)))


def test_a_weighted_model_that_fails_is_first_to_be_audited_with_weights():
    fit, test = (rows(seed, by_a, noisier_in_a) for seed in range(2))
    estimator = MapieRegressor(ZERO, prefit=True).fit(fit.X, fit.y, population_weight=2.0 - fit.Z)
    assert "sample_weight=weights" in calls(audited(estimator, test))[0]


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, N)], ids=["unweighted", "weighted"])
def test_the_pass_of_a_weighted_model_has_a_caution_only_without_weights(weights):
    fit = rows(0, by_a, lambda traits: 1)
    test = rows(1, by_a, lambda traits: 0.5)
    estimator = MapieRegressor(ZERO, prefit=True).fit(fit.X, fit.y, population_weight=2.0 - fit.Z)
    record = audited(estimator, test, sample_weight=weights).to_dict()
    assert record["verdict"] == "pass"
    assert ("sample_weight" in " ".join(record["cautions"])) == (weights is None)


def test_attributes_that_pass_alone_are_not_said_to_pass_in_combination():
    covered, cell = rows_of_counts(*[(1680 if j in (0, 3) else 1960, 2000) for j in range(4)])
    audit = audit_of(covered, pd.DataFrame({"a": cell // 2, "b": cell % 2}))
    assert "Without combining them, every group of a and b passes." in prose(audit)


def promised_across_b(**options):
    fit = rows(0, lambda traits: traits["b"], noisier_in_a)
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group", **options)
    return MapieRegressor(ZERO, prefit=True, calibrator=calibrator).fit(fit.X, fit.y, Z=fit.Z)


def test_a_model_with_the_promise_is_told_to_make_it_for_this_fit():
    (call,) = calls(audited(promised_across_b(), rows(1, by_a, noisier_in_a)))
    assert 'guarantee="group", delta=0.05' in call


def test_a_model_with_delta_is_not_told_that_its_promise_is_an_average():
    audit = audited(promised_across_b(delta=0.2), rows(1, by_a, noisier_in_a))
    assert audit.verdict == "fail"
    assert "on average" not in words(audit)


def test_the_advice_for_a_slice_keeps_delta():
    test = rows(1, lambda traits: traits["b"], noisier_in_a, 2 * N)
    call = calls(audited(promised_across_b(delta=0.2), test, tolerance=0.03))[0]
    assert "in_slice" in call
    assert "delta=0.2" in call


def test_the_advice_keeps_a_promise_for_combinations():
    estimator = promised_across_b(conditioning=mopi.Groups(intersections=True))
    (call,) = calls(audited(estimator, rows(1, lambda traits: traits[["a", "b"]], noisier_in_a)))
    assert "intersections=True" in call


def test_the_advice_for_weighted_related_rows_is_a_fit_that_is_accepted():
    test, fresh = (rows(seed, by_a, noisier_in_a) for seed in (1, 2))
    ids = np.arange(N) // 2
    weights = np.random.default_rng(0).uniform(1, 2, N)[ids]
    (call,) = calls(audited(promised_across_b(), test, sample_weight=weights, groups=ids))
    names = vars(fresh) | {"model": ZERO, "ids": ids, "weights": weights}
    audit = audited(follow(call, "model, prefit=True", **names), test, groups=ids)
    promise = audit.to_dict()["results"][0]["model"]["Promise"]
    assert "new person" in promise and "population_weight" in promise


def test_the_advised_fit_keeps_sizes_even_where_that_is_required():
    after = repaired(by_a, noisier_in_a, min_size_parity=0.8)
    assert after.by_group["coverage"].min() > AT_LEAST
    assert after.to_dict()["size_verdict"] == "pass"


def test_the_advised_fit_evens_out_sizes_that_failed():
    fit, test, fresh = (rows(seed, by_a, noisier_in_a) for seed in range(3))
    uneven = MapieRegressor(ZERO, prefit=True, calibrator=MOPICalibrator(guarantee="group"))
    before = audited(uneven.fit(fit.X, fit.y, Z=fit.Z), test, min_size_parity=0.8)
    estimator = follow(calls(before)[0], "model, prefit=True", model=ZERO, **vars(fresh))
    after = audited(estimator, test, min_size_parity=0.8)
    assert [audit.to_dict()["size_verdict"] for audit in (before, after)] == ["fail", "pass"]


def test_for_groups_in_x_the_advised_fit_for_equal_sizes_is_not_refused():
    def visible(seed):
        data = rows(seed, by_a, noisier_in_a)
        return SimpleNamespace(X=data.Z.to_frame(), y=data.y, Z="a")

    fit, test, fresh = map(visible, range(3))
    uneven = MapieRegressor(ZERO, prefit=True, calibrator=MOPICalibrator(guarantee="group"))
    (call,) = calls(audited(uneven.fit(fit.X, fit.y, Z="a"), test, min_size_parity=0.8))
    estimator = follow(call, "model, prefit=True", model=ZERO, **vars(fresh))
    assert audited(estimator, test, min_size_parity=0.8).to_dict()["size_verdict"] == "pass"


def labelled(seed, attribute):
    data = rows(seed, attribute, lambda traits: 1, 2 * N)
    noise = np.random.default_rng(seed + 9).normal(size=2 * N)
    data.X = np.c_[data.X, noise]
    data.y = np.where(data.y + noise > 1.4, "rare", "usual")
    return data


@pytest.mark.parametrize("attribute", [by_a, lambda traits: traits[["a", "b"]]], ids=["one", "two"])
def test_the_advised_fit_lifts_a_class_that_failed(attribute):
    fit, test, fresh = (labelled(seed, attribute) for seed in range(3))
    model = LogisticRegression().fit(fit.X, fit.y)
    before = audited(MapieClassifier(model, prefit=True).fit(fit.X, fit.y), test)
    after = audited(
        follow(calls(before)[0], "model, prefit=True", model=model, **vars(fresh)), test
    )
    assert before.by_class["coverage"].min() < 0.6 < AT_LEAST < after.by_class["coverage"].min()


def audit_of_a_group_promise(has_classes):
    fit, test = (labelled(seed, by_a) for seed in range(2))
    model = LogisticRegression().fit(fit.X, fit.y)
    estimator = MapieClassifier(model, prefit=True, calibrator=MOPICalibrator(guarantee="group"))
    estimator.fit(fit.X, fit.y, Z={"class": fit.y, "a": fit.Z} if has_classes else fit.Z)
    return audited(estimator, test, tolerance=0.05)


def test_the_advice_keeps_a_promise_for_classes_that_came_with_one_for_groups():
    audit = audit_of_a_group_promise(has_classes=True)
    assert audit.verdict == "pass"
    assert '"class": y' in calls(audit)[0]


def test_a_class_that_had_no_promise_is_not_blamed_on_old_rows():
    audit = audit_of_a_group_promise(has_classes=False)
    assert audit.to_dict()["class_verdict"] == "fail"
    assert "recent rows" not in words(audit)


def audit_without_the_rare_class(Z, **options):
    """One row in twenty is rare and missed. The sets of group 1 hold a label more."""
    y = np.where(np.arange(4000) % 20 == 0, "rare", "usual")
    sets = np.c_[np.zeros(4000, bool), np.ones(4000, bool), Z == 1]
    return mopi.audit_coverage(y, sets, Z, 0.9, ["rare", "usual", "other"], **options)


def test_the_advised_gate_keeps_a_required_size_parity():
    audit = audit_without_the_rare_class(np.arange(4000) // 2000, min_size_parity=0.8)
    assert follow(calls(audit)[-1], audit=audit) is False


def test_an_unclear_attribute_gets_its_step_before_the_classes():
    first, second = calls(audit_without_the_rare_class(np.arange(4000) // 3980))
    assert first.startswith("audit_coverage(") and '"class": y' in second


def test_the_advised_gate_passes_groups_whose_classes_fail():
    audit = audit_without_the_rare_class(np.arange(4000) // 2000)
    assert audit.verdict == "fail"
    assert follow(calls(audit)[-1], audit=audit) is True


def test_the_advised_rows_settle_the_verdict():
    counts = np.array([(270, 300), (950, 1000)])
    total = re.search(r"About ([\d,]+) like these", words(audit_of_counts(*counts)))[1]
    times = int(total.replace(",", "")) / 1300
    assert audit_of_counts(*counts * int(np.ceil(times))).verdict == "pass"
    assert audit_of_counts(*counts * (int(times) - 1)).verdict == "unclear"


@pytest.mark.parametrize("counts", [(8810, 10_000), (1735, 2000)], ids=["on", "under"])
def test_more_rows_are_not_advised_for_a_group_that_will_not_clear_the_line(counts):
    audit = audit_of_counts(counts, (9200, 10_000))
    assert audit.verdict == "unclear"
    assert 'guarantee="group"' in calls(audit)[0]


def test_a_new_fit_is_not_advised_for_a_group_that_may_be_unlucky():
    assert calls(audit_of_counts((86, 100), (920, 1000)))[0].startswith("audit_coverage(")


def test_without_a_tolerance_more_rows_are_not_advised_for_sets_at_the_level():
    advice = words(audit_of_counts((9000, 10_000), (9001, 10_000), tolerance=0))
    assert "however many rows" in advice and "Audit again on more rows" not in advice


def test_the_advised_monitor_takes_the_audited_rows():
    covered, Z = rows_of_counts((930, 1000), (940, 1000))
    (call,) = calls(audit_of(covered, Z, tolerance=0.03))
    monitor = follow(call, y=np.zeros(2000), sets=intervals_for(covered), Z=Z)
    assert (monitor.confidence_level, monitor.tolerance) == (0.9, 0.03)


def test_sets_that_pass_by_being_infinite_are_not_to_be_signed():
    audit = mopi.audit_coverage(np.zeros(400), [[-np.inf, np.inf]] * 400, [0, 1] * 200, 0.9)
    assert audit.verdict == "pass"
    assert "infinite" in words(audit) and "sign" not in words(audit).lower()


def test_the_advised_fit_lifts_a_slice():
    def by_b(seed):
        return rows(seed, lambda traits: traits["b"], noisier_in_a, 2 * N)

    fit, test, fresh = map(by_b, range(3))
    plain = MapieRegressor(ZERO, prefit=True, confidence_level=0.9).fit(fit.X, fit.y)
    before = audited(plain, test, tolerance=0.03)
    names = vars(fresh) | {"model": ZERO, "in_slice": fresh.X[:, 0] > 1.5}
    after = audited(follow(calls(before)[0], "model, prefit=True", **names), test, tolerance=0.03)
    assert "in_slice" in calls(before)[0]
    assert len(before.slices) > len(after.slices) == 0


def test_of_the_methods_that_pass_the_smallest_is_chosen():
    good, Z = rows_of_counts((930, 1000), (940, 1000))
    bad, _ = rows_of_counts((700, 1000), (940, 1000))
    sets = {"tiny": intervals_for(bad, 1.0), "big": intervals_for(good, 3.0)}
    sets["small"] = intervals_for(good, 2.0)
    assert words(mopi.audit_coverage(0 * Z, sets, Z, 0.9)).startswith("Choose small:")


def test_if_no_method_passes_the_closest_is_pursued():
    far, Z = rows_of_counts((600, 1000), (990, 1000))
    near, _ = rows_of_counts((800, 1000), (900, 1000))
    assert "Go on with near" in words(audit_of({"far": far, "near": near}, Z))


def test_no_call_holds_the_users_text():
    covered, Z = rows_of_counts((700, 1000), (950, 1000))
    name = '"); secret("'
    (call,) = calls(audit_of({name: covered}, pd.Series(np.array([name, "b"])[Z], name=name)))
    assert "secret" not in call and ast.parse(call)

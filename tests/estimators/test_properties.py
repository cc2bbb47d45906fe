"""What holds for any data: bounds are ordered, levels nest, and rows do not affect each other."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STRICT,
    Line,
    Plane,
    Softmax,
    classifier,
    label_rows,
    regression_rows,
    regressor,
    untidy_frame,
)

from mapie_mopi import BoxScore, EllipsoidScore, MOPICalibrator

pytestmark = STRICT

seeded = settings(max_examples=20, derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**16)
sizes = st.sampled_from([200, 130, 300, 45, 3])
levels = st.lists(st.sampled_from([0.3, 0.5, 0.8, 0.81, 0.9]), min_size=2, max_size=3, unique=True)
calibrators = st.builds(
    MOPICalibrator,
    shape_model=st.sampled_from(["auto", "linear", "kernel", "constant"]),
    guarantee=st.sampled_from(["marginal", "group", "cross", None]),
    pilot=st.booleans(),
    max_inflation=st.sampled_from([0.2, 0.0, None]),
    random_state=seeds,
)
noises = st.sampled_from(
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.standard_cauchy(size=shape),
        lambda rng, shape: rng.poisson(0.5, size=shape),
        lambda rng, shape: 1e-4 * rng.lognormal(sigma=3, size=shape),
    ]
)
NEW = untidy_frame(3 * regression_rows(40, seed=1).X - 1, seed=1)
BATCHES = [[0], [39, 5, 5, 17], list(range(39, -1, -1))]


@seeded
@given(seeds, sizes, levels, calibrators, noises, st.booleans())
def test_intervals(seed, n, levels, calibrator, noise, symmetric):
    X, _, Z = regression_rows(n, seed)
    y = Line().predict(X) + (1 + 2 * Z) * noise(np.random.default_rng(seed), n)
    score = AbsoluteConformityScore(sym=symmetric)
    mapie = regressor(confidence_level=levels, conformity_score=score, calibrator=calibrator)
    mapie.fit(untidy_frame(X), y, Z=Z)
    intervals = mapie.predict_interval(NEW, allow_infinite_bounds=True)[1]
    low, up = intervals[:, :, np.argsort(levels)].swapaxes(0, 1)
    assert (low <= up).all()
    assert (low[:, 1:] <= low[:, :-1]).all() and (up[:, :-1] <= up[:, 1:]).all()
    for rows in BATCHES:
        alone = mapie.predict_interval(NEW.iloc[rows], allow_infinite_bounds=True)[1]
        assert_allclose(alone, intervals[rows], rtol=1e-9)


@seeded
@given(
    seeds,
    levels,
    calibrators,
    st.sampled_from(["lac", "aps", "raps", "top_k"]),
    st.sampled_from([True, False, "randomized"]),
    st.sampled_from([None, "one-hot", "votes"]),
)
def test_label_sets(seed, levels, calibrator, score, mode, ties):
    X, y, Z = label_rows(250, seed)
    mapie = classifier(
        Softmax(ties=ties), confidence_level=levels, conformity_score=score, calibrator=calibrator
    ).fit(untidy_frame(X), y, Z=Z)
    options = {"include_last_label": mode}
    sets = mapie.predict_set(NEW, options)[1]
    ordered = sets[:, :, np.argsort(levels)]
    assert (ordered[..., :-1] <= ordered[..., 1:]).all()
    for rows in BATCHES:
        assert_array_equal(mapie.predict_set(NEW.iloc[rows], options)[1], sets[rows])


@settings(seeded, max_examples=12)
@given(
    seeds,
    sizes,
    levels,
    calibrators,
    noises,
    st.builds(EllipsoidScore, st.booleans()) | st.builds(BoxScore, st.booleans()),
)
def test_regions(seed, n, levels, calibrator, noise, score):
    X, _, Z = regression_rows(n, seed)
    rng = np.random.default_rng(seed)
    Y = Plane().predict(X) + (1 + 2 * Z[:, None]) * noise(rng, (n, 2))
    mapie = regressor(
        Plane(), confidence_level=levels, conformity_score=score, calibrator=calibrator
    ).fit(untidy_frame(X), Y, Z=Z)
    regions = mapie.predict_region(NEW, allow_infinite_bounds=True)[1]
    boxes = regions.bounding_boxes()
    order = np.argsort(levels)
    assert (boxes[:, :, 0] <= boxes[:, :, 1]).all()
    inside = regions.contains(Plane().predict(NEW) + noise(rng, (40, 2)))
    for nested in (inside[:, order], regions.half_widths[..., order]):
        assert (nested[..., :-1] <= nested[..., 1:]).all()
    for rows in BATCHES:
        alone = mapie.predict_region(NEW.iloc[rows], allow_infinite_bounds=True)[1]
        assert_allclose(alone.bounding_boxes(), boxes[rows], rtol=1e-7)

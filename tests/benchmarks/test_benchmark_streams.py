"""The benchmark's adaptive conformal inference is MAPIE's."""

import numpy as np
from mapie.conformity_scores import AbsoluteConformityScore
from mapie.regression import TimeSeriesRegressor
from sklearn.dummy import DummyRegressor

from benchmarks.streams import LEVEL, aci_radii


def test_the_adaptive_radii_are_those_of_mapie():
    rng = np.random.default_rng(0)
    y = rng.normal(size=500)
    batches = [rng.normal(scale=scale, size=30) for scale in (1.3, 1.3, 0.5, 0.5, 1.5, 1)]
    X = np.zeros((500, 1))
    model = DummyRegressor(strategy="constant", constant=0.0).fit(X, y)
    score = AbsoluteConformityScore(sym=True)
    mapie = TimeSeriesRegressor(model, method="aci", cv="prefit", conformity_score=score).fit(X, y)
    expected = []
    for batch in batches:
        expected.append(mapie.predict(X[:1], confidence_level=LEVEL)[1][0, 1, 0])
        mapie.adapt_conformal_inference(X[:30], batch, gamma=0.005, confidence_level=LEVEL)

    radii = aci_radii(np.abs(y), [np.abs(batch) for batch in batches], gamma=0.005)

    assert len(set(expected)) > 3
    np.testing.assert_allclose(radii, expected)

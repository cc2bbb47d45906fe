"""The spike-and-slab smoother, against Gaussian algebra on n by n matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from mapie_mopi._learning.pilots.additive import smoother


@pytest.mark.parametrize("signal", [0.15, 0.3, 2.0])
def test_the_posterior_is_that_of_the_mixture_of_normal_laws(signal):
    rng = np.random.default_rng(0)
    n = 80
    odds = 2.0
    noise = 0.7
    design = rng.normal(size=(n, 3)) * [1, 0.5, 0.2]
    design -= design.mean(axis=0)
    residual = signal * design[:, 0] + rng.normal(scale=noise, size=n)

    largest = np.linalg.eigvalsh(design.T @ design)[-1]
    log_weights = [stats.multivariate_normal(cov=noise**2 * np.eye(n)).logpdf(residual)]
    means = [np.zeros(3)]
    for amplitude, log_prior in zip(smoother._AMPLITUDES, smoother._AMPLITUDE_PRIOR):
        variance = amplitude * noise**2 / largest
        covariance = noise**2 * np.eye(n) + variance * design @ design.T
        evidence = stats.multivariate_normal(cov=covariance).logpdf(residual)
        log_weights.append(evidence + log_prior + np.log(odds))
        means.append(variance * design.T @ np.linalg.solve(covariance, residual))

    moments = (design.T @ residual)[:, None]
    fitted = smoother.Block(None, design, odds).unweighted
    mean, _, log_odds = fitted.posterior(moments, np.array([noise]), np.array([False]))
    assert_allclose(mean[:, 0], np.exp(log_weights - logsumexp(log_weights)) @ means, rtol=1e-6)
    assert log_odds[0] == pytest.approx(logsumexp(log_weights[1:]) - log_weights[0], rel=1e-6)

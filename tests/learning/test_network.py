"""Networks as the shape model."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from scipy import stats

from mapie_mopi import MOPICalibrator, NeuralNet

pytestmark = pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")
SMALL_NET = NeuralNet(hidden_layer_sizes=(32, 32), max_steps=300, batch_size=256)


def test_minimax_training_alone_teaches_a_network_the_scale():
    # With no likelihood, and a penalty that forbids the linear step, nothing else can learn it.
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 4, size=(3000, 1))
    calibrator = MOPICalibrator(shape_model=SMALL_NET, pilot=False, penalty=1e9, guarantee="cross")
    thresholds = calibrator.fit(X, np.abs(rng.normal(scale=X[:, 0]))).predict(X)[:, 0]
    error = np.sqrt(np.mean((stats.halfnorm.cdf(thresholds / X[:, 0]) - 0.9) ** 2))
    # The error of estimating 20 quantiles. A constant threshold has 0.09.
    assert error < (0.09 * 20 / 3000) ** 0.5


@pytest.mark.parametrize("pilot", [True, False])
def test_a_network_evens_out_thresholds(pilot):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 4, size=(3000, 1))
    calibrator = MOPICalibrator(shape_model=SMALL_NET, pilot=pilot, guarantee="cross")
    thresholds = calibrator.fit(X, np.abs(rng.normal(scale=X[:, 0]))).predict(X)[:, 0]
    error = np.sqrt(np.mean((stats.halfnorm.cdf(thresholds / X[:, 0]) - 0.9) ** 2))
    assert error < (0.09 * 20 / 3000) ** 0.5


def test_a_users_module_is_seeded_and_neither_it_nor_global_state_changes():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 4, size=(400, 1))
    scores = np.abs(rng.normal(scale=X[:, 0]))
    module = torch.nn.Sequential(
        torch.nn.Linear(1, 8), torch.nn.Dropout(0.1), torch.nn.Linear(8, 1)
    )
    weights, state = module[0].weight.clone(), torch.get_rng_state()

    def thresholds(seed):
        net = NeuralNet(module, max_steps=30)
        return MOPICalibrator(shape_model=net, random_state=seed).fit(X, scores).predict(X)

    first = thresholds(0)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.equal(module[0].weight, weights)
    torch.rand(3)
    assert_array_equal(thresholds(0), first)
    assert not np.allclose(thresholds(1), first)


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (NeuralNet(torch.nn.Linear(5, 1)), "must map 1 input"),
        (NeuralNet(torch.nn.Linear(1, 3)), "It gave 3"),
        (NeuralNet(device="nowhere"), "device='nowhere'"),
    ],
)
def test_a_network_that_cannot_run_is_explained(net, message):
    X = np.random.default_rng(0).uniform(size=(200, 1))
    with pytest.raises(ValueError, match=message):
        MOPICalibrator(shape_model=net).fit(X, X[:, 0])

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


@pytest.fixture
def module():
    return torch.nn.Sequential(torch.nn.Linear(1, 8), torch.nn.Dropout(0.1), torch.nn.Linear(8, 1))


def thresholds_of(module, seed=0, max_steps=30):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 4, size=(400, 1))
    scores = np.abs(rng.normal(scale=X[:, 0]))
    net = NeuralNet(module, max_steps=max_steps)
    return MOPICalibrator(shape_model=net, random_state=seed).fit(X, scores).predict(X)


def test_a_users_module_is_seeded_by_random_state_alone(module):
    first = thresholds_of(module)
    torch.rand(3)
    assert_array_equal(thresholds_of(module), first)
    assert not np.allclose(thresholds_of(module, seed=1), first)


def test_a_users_module_keeps_its_weights(module):
    weights = module[0].weight.clone()
    thresholds_of(module, max_steps=5)
    assert torch.equal(module[0].weight, weights)


def test_the_global_generator_of_torch_is_left_alone(module):
    state = torch.get_rng_state()
    thresholds_of(module, max_steps=5)
    assert torch.equal(torch.get_rng_state(), state)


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

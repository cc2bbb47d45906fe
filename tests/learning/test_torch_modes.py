"""Networks and custom sets, in whichever mode the caller has put PyTorch."""

import contextlib
import functools

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

from mapie_mopi import CustomScore, MapieRegressor, MOPICalibrator, NeuralNet

pytestmark = pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")

X = np.random.default_rng(0).uniform(1, 4, size=(300, 1))
NOISE = np.random.default_rng(1).normal(scale=X * [1, 2])


@contextlib.contextmanager
def switched(read, write, value):
    before = read()
    write(value)
    try:
        yield
    finally:
        write(before)


default_dtype = functools.partial(switched, torch.get_default_dtype, torch.set_default_dtype)
MODES = {
    "no_grad": torch.no_grad,
    "inference_mode": torch.inference_mode,
    "float64": lambda: default_dtype(torch.float64),
    "bfloat16": lambda: default_dtype(torch.bfloat16),
    "autocast": lambda: torch.autocast("cpu"),
    "deterministic": lambda: switched(
        torch.are_deterministic_algorithms_enabled, torch.use_deterministic_algorithms, True
    ),
    "another device": lambda: torch.device("meta"),
}


def state_of_torch():
    return (
        torch.is_grad_enabled(),
        torch.is_inference_mode_enabled(),
        torch.is_autocast_enabled("cpu"),
        torch.get_autocast_dtype("cpu"),
        torch.are_deterministic_algorithms_enabled(),
        torch.get_default_dtype(),
        torch.get_default_device(),
        torch.get_num_threads(),
        torch.get_rng_state().numpy().tobytes(),
    )


def thresholds_of(net):
    return MOPICalibrator(shape_model=net).fit(X, np.abs(NOISE[:, 0])).predict(X)


def perceptron():
    return thresholds_of(NeuralNet(hidden_layer_sizes=(4,), max_steps=10, columns=[0]))


def users_module():
    # It is made inside the mode, as it would be in a script that runs in that mode.
    module = torch.nn.utils.skip_init(torch.nn.Linear, 1, 1, dtype=torch.float32, device="cpu")
    for parameter in module.parameters():
        torch.nn.init.constant_(parameter, 0.125)
    return thresholds_of(NeuralNet(module, max_steps=10))


class Origin:
    def predict(self, X):
        return np.zeros((len(X), 2))


def diamond(h, y):
    return (y.abs() * (-h).exp()).sum(dim=1) - 1


def custom_set(T=diamond):
    calibrator = MOPICalibrator(shape_model=NeuralNet(hidden_layer_sizes=(4,), max_steps=2))
    score = CustomScore(T, 2)
    mapie = MapieRegressor(Origin(), prefit=True, conformity_score=score, calibrator=calibrator)
    return mapie.fit(X, NOISE).predict_region(X[:5])[1].volume()


@functools.cache
def in_the_usual_mode(fit):
    return fit()


@pytest.mark.parametrize("fit", [perceptron, users_module, custom_set])
@pytest.mark.parametrize("mode", MODES)
def test_the_mode_of_torch_does_not_change_the_sets(mode, fit):
    with MODES[mode]():
        sets = fit()
    assert_array_equal(sets, in_the_usual_mode(fit))


@pytest.mark.parametrize("mode", MODES)
def test_a_fit_leaves_torch_in_its_mode(mode):
    with MODES[mode]():
        before = state_of_torch()
        custom_set()
        assert state_of_torch() == before


def test_a_fit_leaves_no_gradient_on_the_tensors_that_a_custom_set_uses():
    radius = torch.ones((), dtype=torch.float64, requires_grad=True)
    custom_set(lambda h, y: diamond(h, y) + 1 - radius)
    assert radius.grad is None

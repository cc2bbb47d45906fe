"""A set of your own: the banana

The second output bends with the square of the first, upwards or downwards according to x. An
ellipse has to enclose the hollow. `CustomScore` takes any T(h, y) written in PyTorch, here an
ellipse with a learned bend. Needs the `torch` extra.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch

from mapie_mopi import CustomScore, MapieRegressor, MOPICalibrator, NeuralNet


def banana(h: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """h holds the log length, the log thickness, the bend and the height of the tip."""
    along = y[:, 0] * torch.exp(-h[:, 0])
    across = (y[:, 1] - h[:, 2] * y[:, 0] ** 2 - h[:, 3]) * torch.exp(-h[:, 1])
    return along**2 + across**2 - 1


rng = np.random.default_rng(0)


def draw(x: np.ndarray) -> np.ndarray:
    first = rng.normal(size=len(x))
    return np.column_stack([first, x * (first**2 - 1) + rng.normal(scale=0.3, size=len(x))])


x = rng.uniform(-1, 1, 4000)
x_test = rng.uniform(-1, 1, 2000)
Y = draw(x)
Y_test = draw(x_test)
plotted_x = np.array([-0.8, 0.0, 0.8])
network = NeuralNet(hidden_layer_sizes=(16,), max_steps=200, batch_size=128, learning_rate=0.03)

figure, axes = plt.subplots(1, 3, figsize=(11, 4), sharex=True, sharey=True, layout="constrained")
areas = {}
for name, score, shape_model, colour in [
    ("ellipsoid", "ellipsoid", "auto", "#0072b2"),
    ("banana", CustomScore(banana, n_params=4), network, "#e69f00"),
]:
    calibrator = MOPICalibrator(shape_model=shape_model)
    regressor = MapieRegressor(conformity_score=score, calibrator=calibrator, conformalize_size=0.7)
    _, regions = regressor.fit(x[:, None], Y).predict_region(x_test[:, None])
    areas[name] = regions[:300].volume().mean()
    coverage = regions.contains(Y_test).mean()
    print(f"{name}: coverage {coverage:.3f}, mean area {areas[name]:.2f}")

    _, regions = regressor.predict_region(plotted_x[:, None])
    for k, ax in enumerate(axes):
        regions.plot(k, ax=ax, color=colour, label=name)
for value, ax in zip(plotted_x, axes):
    ax.scatter(*draw(np.full(400, value)).T, s=3, color="0.6")
    ax.set(title=f"x = {value}", xlim=(-3.5, 3.5), ylim=(-6.5, 6.5))
    ax.label_outer()
axes[1].legend()
plt.show()

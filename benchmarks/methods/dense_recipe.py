"""The paper's method taken literally: n by n kernel matrices and Adam, in PyTorch."""

from collections.abc import Callable

import numpy as np

from benchmarks.problem import Array

N_STEPS = 500
SMOOTHING = 0.1
DAMPING = 1e-3


def fit_dense(
    X: Array,
    scores: Array,
    Z: Array,
    level: float,
    bandwidths: tuple[float, float],
    penalty: float,
    learning_rate: float,
) -> Callable[[Array], Array]:
    """Return the threshold function. X and Z are standardised tables, with a bandwidth each."""
    import torch

    def gram(left: Array, right: Array, bandwidth: float) -> torch.Tensor:
        distances = torch.cdist(torch.tensor(left).float(), torch.tensor(right).float())
        return torch.exp(-0.5 * (distances / bandwidth) ** 2)

    n = len(X)
    K_h = gram(X, X, bandwidths[0])
    K_f = gram(Z, Z, bandwidths[1])
    inner_maximum = torch.linalg.solve(K_f / n + DAMPING * torch.eye(n), K_f) / 4
    targets = torch.tensor(scores).float()
    coef = torch.zeros(n, requires_grad=True)
    intercept = torch.tensor(float(np.quantile(scores, level)), requires_grad=True)
    optimizer = torch.optim.Adam([coef, intercept], lr=learning_rate)
    for _ in range(N_STEPS):
        h = K_h @ coef
        imbalance = (torch.sigmoid((targets - intercept - h) / SMOOTHING) - (1 - level)) / n
        optimizer.zero_grad()
        (imbalance @ (inner_maximum @ imbalance) + penalty * coef @ h).backward()
        optimizer.step()
    return lambda X_new: (gram(X_new, X, bandwidths[0]) @ coef + intercept).detach().numpy()

"""Partition learning conformal prediction (PLCP) of Kiyani, Pappas and Hassani."""

import numpy as np

from benchmarks.methods import Method
from benchmarks.problem import Array, Problem, Sets


def plcp_thresholds(
    X: Array, scores: Array, X_test: Array, level: float, n_groups: int, seed: int
) -> Array:
    """Learn a soft partition and one threshold per part, by minimising the pinball loss.

    The two are updated in turn: a gradient step for the partition, and an exact weighted
    quantile for each threshold. A test row draws its part from the partition.
    """
    import torch

    torch.manual_seed(seed)
    partition = torch.nn.Sequential(
        torch.nn.Linear(X.shape[1], 32),
        torch.nn.ReLU(),
        torch.nn.Linear(32, n_groups),
        torch.nn.Softmax(dim=1),
    )
    optimizer = torch.optim.Adam(partition.parameters(), lr=1e-2)
    order = np.argsort(scores)
    inputs = torch.tensor(X[order], dtype=torch.float32)
    ordered = torch.tensor(scores[order])

    def quantiles(membership: torch.Tensor) -> torch.Tensor:
        mass = membership.detach().cumsum(dim=0)
        return ordered[(mass < level * mass[-1]).sum(dim=0)]

    # Parts that start with one threshold would give the partition no gradient.
    thresholds = torch.tensor(np.quantile(scores, np.linspace(0.3, 0.99, n_groups)))
    for step in range(200):
        membership = partition(inputs)
        if step >= 50:
            thresholds = quantiles(membership)
        excess = ordered[:, None] - thresholds
        optimizer.zero_grad()
        (membership * torch.maximum(level * excess, (level - 1) * excess)).mean().backward()
        optimizer.step()
    with torch.no_grad():
        parts = torch.multinomial(partition(torch.tensor(X_test, dtype=torch.float32)), 1)
        return quantiles(partition(inputs))[parts[:, 0]].numpy()


def _run(problem: Problem) -> Sets:
    X, X_test = problem.encoded
    return problem.sets(
        plcp_thresholds(X, problem.scores(), X_test, problem.level, n_groups=8, seed=problem.seed)
    )


PLCP = Method("plcp", "PLCP", _run, ("torch",))

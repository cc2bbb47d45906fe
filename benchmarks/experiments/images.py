"""Label sets for FashionMNIST."""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans

from benchmarks import measures, paper
from benchmarks.cases.fashion_mnist import fashion_mnist
from benchmarks.experiment import Column, Experiment
from benchmarks.experiments.common import MARGINAL, SECONDS, WORST, entries
from benchmarks.methods import mopi
from benchmarks.methods.cc import cc
from benchmarks.methods.plcp import PLCP
from benchmarks.methods.scp import SCP
from benchmarks.problem import Array, Problem, Sets
from benchmarks.scores import Lac, MassAbove


def _measure(problem: Problem, sets: Sets) -> dict[str, float]:
    def gap(groups: Array) -> float:
        return np.abs(measures.by_group(sets.covered, groups) - problem.level).mean()

    X = problem.test.X
    standardised = problem.encoded[1]
    reach = np.sqrt(2 * X.shape[1])
    radii = (reach / 2, 1.5 * reach)
    return {
        "marginal": sets.covered.mean(),
        "worst": measures.worst_ball(sets.covered, standardised, radii, problem.seed),
        "cluster_gap": gap(KMeans(5, random_state=problem.seed).fit_predict(X)),
        "class_gap": gap(problem.score.model.predict(X)),
        "labels": sets.size.mean(),
    }


FASHION_MNIST = Experiment(
    "fashion_mnist",
    "FashionMNIST with the paper's APS score, and with LAC. Every method, PLCP included, reads "
    "the network's 20-unit embedding. The gaps are mean distances of coverage from 0.9 over five "
    "k-means clusters and over the predicted classes. Seeds resplit the images of one network. "
    "The APS score is 0 whenever the top label is right, so easy images can reach 0.9 only "
    "through empty sets, which CC gives when its threshold dips below 0.",
    {"APS": partial(fashion_mnist, score=MassAbove), "LAC": partial(fashion_mnist, score=Lac)},
    entries((1, 4), mopi.DEFAULT, mopi.CROSS, mopi.plain(0.5, 1e-6), SCP, cc(0.5, 1e-4), PLCP),
    _measure,
    [
        MARGINAL,
        WORST,
        Column("cluster_gap", "Cluster gap"),
        Column("class_gap", "Class gap"),
        Column("labels", "Labels", 2),
        SECONDS,
    ],
    paper=paper.FASHION_MNIST,
    needs="fashion_mnist",
)

EXPERIMENTS = [FASHION_MNIST]

"""FashionMNIST, seen through the 20 penultimate units of the paper's small network."""

import gzip
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.cases.real import split
from benchmarks.problem import Array, Problem, Rows
from benchmarks.scores import Lac

N_EPOCHS = 2


def _read(folder: Path, kind: str, header_bytes: int) -> Array:
    files = (folder / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
    return np.concatenate(
        [
            np.frombuffer(gzip.decompress(f.read_bytes()), np.uint8, offset=header_bytes)
            for f in files
        ]
    )


@cache
def _embed(folder: Path) -> tuple[Rows, LogisticRegression]:
    """Train on two thirds of the images. Return the others' embeddings, and the last layer."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    images = torch.tensor(_read(folder, "images-idx3", 16)).reshape(-1, 1, 28, 28)
    labels = torch.tensor(_read(folder, "labels-idx1", 8)).long()
    body = nn.Sequential(
        *(nn.Conv2d(1, 10, 5), nn.MaxPool2d(2), nn.ReLU(), nn.Dropout(0.1)),
        *(nn.Conv2d(10, 20, 5), nn.MaxPool2d(2), nn.ReLU(), nn.Dropout(0.1)),
        *(nn.Flatten(), nn.Linear(320, 20), nn.ReLU()),
    ).to(memory_format=torch.channels_last)
    head = nn.Linear(20, 10)
    optimizer = torch.optim.Adam([*body.parameters(), *head.parameters()], lr=3e-3)
    train, rest = torch.randperm(len(labels)).tensor_split([2 * len(labels) // 3])
    for batch in train.repeat(N_EPOCHS).split(128):
        optimizer.zero_grad()
        nn.functional.cross_entropy(head(body(images[batch] / 255)), labels[batch]).backward()
        optimizer.step()
    body.eval()
    with torch.no_grad():
        embedding = torch.cat([body(images[batch] / 255) for batch in rest.split(1000)])
    model = LogisticRegression()
    model.coef_, model.intercept_ = (p.detach().double().numpy() for p in head.parameters())
    model.classes_ = np.arange(10)
    model.n_features_in_ = 20
    return Rows(embedding.double().numpy(), labels[rest].numpy()), model


def fashion_mnist(seed: int, folder: Path, score: type[Lac]) -> Problem:
    """The network is trained once; the seed halves the rest into calibration and test rows."""
    rows, model = _embed(folder)
    no_rows, calibration, test = split(rows, (0, len(rows) // 2, len(rows) // 2), seed)
    return Problem(no_rows, calibration, test, score(model), seed)

"""Maps from band power to a few latent factors of unit scale."""

import numpy as np
import torch
from scipy.linalg import eigh
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from torch import nn

from bci_server.pipeline.data import Array
from bci_training.layers.scaling import Standardiser
from bci_training.networks import Schedule, apply, train_network
from bci_training.windows import Windows

HIDDEN = 64
SHRINKAGE = 0.3  # Of the features' covariance, towards the identity.
INDIVIDUAL = 0.1  # Weight of each person's own class differences, beside the common ones.
DIRECTIONS = 4
_MAP = Schedule(epochs=150, learning_rate=1e-2, anneal=True, held_out=0)


def class_projection(rows: Windows, dimensions: int) -> nn.Module:
    """Onto the directions in which the classes differ within a person, for the least variance.

    People differ far more than classes do, so without this a map of band power is a map of people.
    Each direction is scaled by how well it separates the classes.
    """
    scaler = Standardiser(rows.data)
    points, width = apply(scaler, rows.data).astype(float), rows.data.shape[1]
    offsets = np.zeros((len(set(rows.people)), rows.labels.max() + 1, width))
    for own, person in zip(offsets, np.unique(rows.people), strict=True):
        theirs = rows.people == person
        for label in np.unique(rows.labels[theirs]):
            own[label] = points[theirs & (rows.labels == label)].mean(0) - points[theirs].mean(0)
    common, individual = offsets.mean(axis=0), offsets.reshape(-1, width)
    between = common.T @ common + INDIVIDUAL * individual.T @ individual / len(offsets)
    total = (1 - SHRINKAGE) * np.cov(points.T) + SHRINKAGE * np.eye(width)
    ratios, axes = eigh(between, total)
    weights = (axes * np.sqrt(ratios.clip(0) / ratios[-1])).T[-max(DIRECTIONS, dimensions) :]
    return nn.Sequential(scaler, _linear(weights, np.zeros(len(weights))))


def pca(rows: Array, scaler: nn.Module, dimensions: int) -> tuple[nn.Module, str]:
    """The map, which starts with `scaler`, and a sentence on how well it fits."""
    axes = PCA(dimensions, svd_solver="full").fit(apply(scaler, rows))
    weights = axes.components_ / np.sqrt(axes.explained_variance_[:, None] + 1e-12)
    return (
        nn.Sequential(scaler, _linear(weights, np.zeros(dimensions))),
        f"{dimensions} components hold {axes.explained_variance_ratio_.sum():.0%} of the variance.",
    )


def tsne(
    rows: Array, scaler: nn.Module, dimensions: int, landmarks: int, perplexity: float, seed: int
) -> tuple[nn.Module, str]:
    """t-SNE places only the rows that it was given, so a network learns where it puts them."""
    chosen = apply(scaler, rows[np.random.default_rng(seed).permutation(len(rows))[:landmarks]])
    layout = TSNE(
        dimensions,
        perplexity=min(perplexity, (len(chosen) - 1) / 3),
        max_iter=500,
        method="barnes_hut" if dimensions < 4 else "exact",
        random_state=seed,
    ).fit_transform(chosen)
    inputs = torch.tensor(chosen)
    places = torch.tensor((layout - layout.mean(axis=0)) / layout.std(), dtype=torch.float32)
    torch.manual_seed(seed)
    network = nn.Sequential(
        nn.Linear(chosen.shape[1], HIDDEN), nn.Tanh(),
        nn.Linear(HIDDEN, HIDDEN), nn.Tanh(),
        nn.Linear(HIDDEN, dimensions),
    )  # fmt: skip

    def loss(batch: torch.Tensor) -> torch.Tensor:
        return nn.functional.mse_loss(network(inputs[batch]), places[batch])

    n_learnt = len(chosen) * 9 // 10
    train_network(network, loss, np.zeros(n_learnt), _MAP, seed)
    explained = 1 - loss(torch.arange(n_learnt, len(chosen))).item()
    return nn.Sequential(scaler, network), (
        f"t-SNE laid out {len(chosen)} windows. A network that learnt from nine tenths of them "
        f"explains {explained:.0%} of the variance in the others' places."
    )


def _linear(weights: Array, bias: Array) -> nn.Linear:
    layer = nn.Linear(weights.shape[1], len(weights))
    layer.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(bias)})
    return layer

"""Maps from band power to a few latent factors of unit scale."""

import numpy as np
import torch
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from torch import nn

from bci_server.pipeline.stream import Array
from bci_training.layers.scaling import Standardiser
from bci_training.networks import Schedule, apply, train_network

HIDDEN = 64
_MAP = Schedule(epochs=150, learning_rate=1e-2, anneal=True, held_out=0)


def pca(rows: Array, dimensions: int) -> tuple[nn.Module, str]:
    """The map, and a sentence on how well it fits."""
    scaler = Standardiser(rows)
    axes = PCA(dimensions, svd_solver="full").fit(apply(scaler, rows))
    weights = axes.components_ / np.sqrt(axes.explained_variance_[:, None] + 1e-12)
    return (
        nn.Sequential(scaler, _linear(weights, np.zeros(dimensions))),
        f"{dimensions} components hold {axes.explained_variance_ratio_.sum():.0%} of the variance.",
    )


def tsne(
    rows: Array, dimensions: int, landmarks: int, perplexity: float, seed: int
) -> tuple[nn.Module, str]:
    """t-SNE places only the rows that it was given, so a network learns where it puts them."""
    scaler = Standardiser(rows)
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
        nn.Linear(rows.shape[1], HIDDEN), nn.Tanh(),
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

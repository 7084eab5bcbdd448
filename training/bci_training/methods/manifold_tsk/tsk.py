"""A first-order Takagi-Sugeno-Kang fuzzy classifier, with antecedents from fuzzy c-means."""

from collections.abc import Sequence

import numpy as np
import torch
from sklearn.cluster import kmeans_plusplus
from torch import Tensor

from bci_server.pipeline.data import Array
from bci_training.methods.manifold_tsk.decoder import Decoder, constant
from bci_training.windows import Windows

WORDS = ("very low", "low", "medium", "high", "very high")
RIDGE = 1e-3  # For each training window.


def fuzzy_c_means(points: Array, n_clusters: int, seed: int) -> Array:
    """Memberships (n_points, n_clusters), with a fuzzifier of 2 (Bezdek et al. 1984)."""
    centres = kmeans_plusplus(points, min(n_clusters, len(points)), random_state=seed)[0]
    for _ in range(100):
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(1)
        closeness = 1 / np.maximum(squares, 1e-12)
        memberships = closeness / closeness.sum(axis=1, keepdims=True)
        weights = memberships.T**2
        previous, centres = centres, weights @ points / weights.sum(axis=1, keepdims=True)
        if np.abs(centres - previous).max() < 1e-3:
            break
    return np.asarray(memberships)


class Tsk(Decoder):
    def __init__(
        self, rows: Windows, n_classes: int, n_rules: int, scale: float, seed: int
    ) -> None:
        super().__init__()
        rows = rows[rows.labels >= 0]
        points = rows.data.astype(float)
        shares = fuzzy_c_means(points, n_rules, seed)
        shares /= shares.sum(axis=0)
        centres = shares.T @ points
        self.centres = constant(centres)
        self.widths = constant(scale * (shares.T @ points**2 - centres**2) + 1e-6)
        design = self.expand(constant(points)).double().numpy()
        gram = design.T @ design + RIDGE * len(design) * np.eye(design.shape[1])
        self.consequents = constant(
            np.linalg.solve(gram, design.T @ np.eye(n_classes)[rows.labels])
        )

    def expand(self, latents: Tensor) -> Tensor:
        """A 1 and the factors, once for each rule and weighted by how strongly that rule fires."""
        firing = torch.softmax(-((latents[:, None] - self.centres) ** 2 / self.widths).sum(-1), 1)
        extended = torch.cat([torch.ones_like(latents[:, :1]), latents], 1)
        return (firing[:, :, None] * extended[:, None]).flatten(1)

    def forward(self, latents: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        features = self.expand(latents)
        return features @ self.consequents, features, state

    def words(self) -> list[list[str]]:
        """Each rule's word for each factor, by its centre's rank among the rules'."""
        ranks = self.centres.argsort(0).argsort(0).numpy()
        levels = ((ranks + 0.5) / len(ranks) * len(WORDS)).astype(int)
        return [[WORDS[level] for level in rule] for rule in levels]

    def describe(self, classes: Sequence[str]) -> str:
        lines = []
        consequents = self.consequents.reshape(len(self.centres), -1, len(classes))
        for number, (words, centre, weights) in enumerate(
            zip(self.words(), self.centres, consequents, strict=True), 1
        ):
            conditions = " AND ".join(
                f"x{i + 1} is {word} (near {centre[i]:.2f})" for i, word in enumerate(words)
            )
            likeliest = classes[int((weights[0] + centre @ weights[1:]).argmax())]
            lines.append(f"Rule {number}: IF {conditions} THEN {likeliest} is likeliest")
            for name, (offset, *slopes) in zip(classes, weights.T.tolist(), strict=True):
                terms = "".join(f" {slope:+.3f} x{i}" for i, slope in enumerate(slopes, 1))
                lines.append(f"    {name} = {offset:.3f}{terms}")
        return "\n".join(lines)

"""What the four decoders of latent factors have in common."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from bci_server.pipeline.data import Array
from bci_training.tuning import inner_folds
from bci_training.windows import Windows

IMBALANCE = 1.1


class Decoder(nn.Module):
    """Takes latent factors (batch, n) and a state; gives scores, features and the next state."""

    n_state = 0

    def play(self, rows: Windows) -> Array:
        """Each row's scores, with the state carried through each session as it is live."""
        latents = torch.tensor(rows.data)
        with torch.no_grad():
            if not self.n_state:
                return np.asarray(self(latents, latents[:, :0])[0].numpy())
            sessions = [latents[session] for session in sequences(rows)]
            state, steps = torch.zeros(len(sessions), self.n_state), []
            for step in nn.utils.rnn.pad_sequence(sessions):
                scores, _, state = self(step, state)
                steps.append(scores)
        played = torch.stack(steps, 1).numpy()
        return np.vstack([played[i, : len(session)] for i, session in enumerate(sessions)])


def sequences(rows: Windows) -> list[Array]:
    """The row numbers of each session."""
    keys = np.c_[rows.people, rows.sessions, rows.copies]
    return np.split(np.arange(len(rows)), np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1)


def balanced(rows: Windows, seed: int) -> Windows:
    """Unlabels a random surplus of any common class, or every decoder would lean towards it."""
    labels, rng = rows.labels.copy(), np.random.default_rng(seed)
    classes, counts = np.unique(labels[labels >= 0], return_counts=True)
    for label in classes[counts > IMBALANCE * counts.min()]:
        labels[rng.permutation(np.flatnonzero(labels == label))[counts.min() :]] = -1
    return replace(rows, labels=labels)


def held_out_scores(
    score: Callable[[Windows, Windows], Array], rows: Windows
) -> tuple[Array, Array]:
    """The labelled rows' scores, from `score(train, test)` on inner folds, and their labels."""
    parts = [(score(rows[train], rows[test]), test) for train, test in inner_folds(rows.people)]
    scores, order = map(np.concatenate, zip(*parts, strict=True))
    labels = rows.labels[order]
    return scores[labels >= 0], labels[labels >= 0]


def constant(values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)

"""The three decoders that the paper sets beside TSK."""

import numpy as np
import torch
from scipy.linalg import solve_discrete_are
from torch import Tensor, nn

from bci_training.methods.manifold_tsk.decoder import Decoder, constant, sequences
from bci_training.networks import Schedule, train_network
from bci_training.windows import Windows

HIDDEN = 16
STRETCH = 20  # Windows. From whole sessions, an LSTM would learn when each condition comes.


class NaiveBayes(Decoder):
    """Gaussian, with a mean and a variance for each class and factor."""

    def __init__(self, rows: Windows, n_classes: int) -> None:
        super().__init__()
        counts = np.bincount(rows.labels[rows.labels >= 0], minlength=n_classes)
        # An inner fold can lack a class, which then takes everyone's law and almost no prior.
        groups = [rows.data[rows.labels == c] if n else rows.data for c, n in enumerate(counts)]
        self.means = constant(np.array([group.mean(axis=0) for group in groups]))
        self.variances = constant(np.array([group.var(axis=0) + 1e-6 for group in groups]))
        self.offsets = (
            constant(np.log(counts / counts.sum() + 1e-6)) - self.variances.log().sum(1) / 2
        )

    def forward(self, latents: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        distances = ((latents[:, None] - self.means) ** 2 / self.variances).sum(-1)
        return self.offsets - distances / 2, latents, state


class Kalman(Decoder):
    """A steady-state filter whose hidden state is the one-hot class, less its mean."""

    def __init__(self, rows: Windows, n_classes: int) -> None:
        super().__init__()
        rows = rows[rows.labels >= 0]
        hidden, seen = np.eye(n_classes)[rows.labels], rows.data.astype(float)
        self.prior, self.centre = constant(hidden.mean(axis=0)), constant(seen.mean(axis=0))
        hidden, seen = hidden - hidden.mean(axis=0), seen - seen.mean(axis=0)
        later = np.concatenate([session[1:] for session in sequences(rows)])
        transition = np.linalg.lstsq(hidden[later - 1], hidden[later], rcond=1e-8)[0]
        observation = np.linalg.lstsq(hidden, seen, rcond=1e-8)[0]
        process, noise = (
            residuals.T @ residuals / len(residuals) + 1e-6 * np.eye(residuals.shape[1])
            for residuals in (
                hidden[later] - hidden[later - 1] @ transition,
                seen - hidden @ observation,
            )
        )
        spread = solve_discrete_are(transition, observation, process, noise) @ observation
        self.gain = constant(np.linalg.solve(observation.T @ spread + noise, spread.T))
        self.transition, self.observation = constant(transition), constant(observation)
        self.n_state = n_classes

    def forward(self, latents: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        expected = state @ self.transition
        state = expected + (latents - self.centre - expected @ self.observation) @ self.gain
        return self.prior + state, torch.cat([latents, state], 1), state


class Lstm(Decoder):
    n_state = 2 * HIDDEN

    def __init__(self, rows: Windows, n_classes: int, schedule: Schedule, seed: int) -> None:
        super().__init__()
        torch.manual_seed(seed)
        self.cells = nn.LSTM(rows.data.shape[1], HIDDEN, batch_first=True)
        self.readout = nn.Linear(HIDDEN, n_classes)
        # Overlapping stretches. One that runs past its session repeats the last window.
        stretches = np.array(
            [
                session[np.minimum(first + np.arange(STRETCH), len(session) - 1)]
                for session in sequences(rows)
                for first in range(0, max(1, len(session) - STRETCH // 2), STRETCH // 4)
            ]
        )
        stretches = stretches[(rows.labels[stretches] >= 0).any(axis=1)]
        latents, labels = constant(rows.data[stretches]), torch.tensor(rows.labels[stretches])

        def loss(batch: Tensor) -> Tensor:
            scores = self.readout(self.cells(latents[batch])[0])
            return nn.functional.cross_entropy(scores.mT, labels[batch].long(), ignore_index=-1)

        train_network(self, loss, rows.people[stretches[:, 0]], schedule, seed)

    def forward(self, latents: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        before = state[None, :, :HIDDEN].contiguous(), state[None, :, HIDDEN:].contiguous()
        _, (output, memory) = self.cells(latents[:, None], before)
        return self.readout(output[0]), output[0], torch.cat([output[0], memory[0]], 1)

"""LR-CNN: a wide logistic regression beside a convolutional network, trained with FTRL.

Li et al. 2022, doi:10.3389/fncom.2022.909553. docs/methods/lr-cnn.md lists the departures.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bci_server.pipeline.decoder import encode_participant
from bci_server.pipeline.ftrl import FtrlProximal
from bci_server.pipeline.spec import Ftrl, Spec, Trial
from bci_server.pipeline.stream import Array
from bci_training.export import export_torch
from bci_training.layers.convolutions import KERNELS, convolutions
from bci_training.layers.flashes import Scaled, balanced_sample, with_prior
from bci_training.method import Example, Fitted, Method
from bci_training.networks import Schedule, train_network
from bci_training.windows import TrainingData

FREE_WINDOW, FREE_STEP = 1.0, 0.5  # Seconds.
_POOL = 4  # Samples in one of adaptation's features.


class LrCnn(Method):
    example = Example("evoked", "lr-cnn", {"method.schedule.epochs": 4})

    kernels: tuple[PositiveInt, PositiveInt, PositiveInt] = KERNELS
    """In samples. At 100 Hz these give the paper's maps of 42, 18 and 13."""
    optimizer: Ftrl = Ftrl(alpha=0.04, beta=0.1, l1=0.03, l2=0.0)
    schedule: Schedule = Schedule(epochs=10, batch_size=64, held_out=0)
    """Its learning rate and weight decay are unused: `optimizer` has FTRL's."""
    max_windows: int = Field(4000, ge=16)
    unknown: float = Field(0.25, gt=0, lt=1)
    """How often a trait is hidden in training, which is what trains its unknown value."""
    free_running: bool = False
    """Export a model that needs no markers, and decodes the last 1 s every 0.5 s."""

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        rows, log_shares = balanced_sample(data, self.max_windows)
        traits = {name: _codes(spec, data, name) for name in data.people}
        codes = torch.tensor([traits[name] for name in rows.people], dtype=torch.int64)
        windows, labels = torch.tensor(rows.data), torch.tensor(rows.labels)
        network = _Network(spec, rows.data, codes, self.kernels)

        def loss(batch: Tensor) -> Tensor:
            shown = torch.rand(codes[batch].shape) >= self.unknown * network.training
            scores, _ = network(windows[batch], codes[batch] * shown)
            return nn.functional.cross_entropy(scores, labels[batch])

        optimizer = FtrlOptimizer(network.parameters(), self.optimizer)
        history = train_network(network, loss, rows.people, self.schedule, data.seed, optimizer)
        exported = network if spec.participant else _Anonymous(network)
        fitted = export_torch(exported, _free_running(spec) if self.free_running else spec)
        zeros = (network.wide.weight == 0).float().mean()
        note = f"{history.epochs} epochs. L1 left {zeros:.0%} of the wide weights at zero."
        return with_prior(replace(fitted, notes={"Training": note}), log_shares)


class FtrlOptimizer(torch.optim.Optimizer):
    """The server's own FTRL-Proximal, started from a network's initial weights."""

    def __init__(self, parameters: Iterable[Tensor], settings: Ftrl) -> None:
        super().__init__(parameters, {"lr": settings.alpha})
        self._learners = []
        for parameter in self.param_groups[0]["params"]:
            learner = FtrlProximal(settings, tuple(parameter.shape))
            learner.resume(parameter.detach().numpy().astype(float), learner.z, learner.n)
            self._learners.append((parameter, learner))

    def step(self, closure: Any = None) -> Any:
        for parameter, learner in self._learners:
            if parameter.grad is not None:
                learner.step(parameter.grad.numpy())
                parameter.data.copy_(torch.from_numpy(learner.weights))


class _Network(nn.Module):
    def __init__(self, spec: Spec, windows: Array, codes: Tensor, kernels: Sequence[int]) -> None:
        super().__init__()
        n_bands, n_channels, self.n_samples = spec.preprocessing.shape
        self.baseline = round(spec.preprocessing.baseline * spec.preprocessing.sfreq)
        self.scaled = Scaled(windows)
        # Column 0 of each trait is unknown, and stands in for categories that nobody trained.
        self.tables = []
        for trait, categories in enumerate(spec.participant.values()):
            seen = torch.cat([torch.zeros(1, dtype=torch.int64), codes[:, trait]]).unique()
            column = (torch.arange(len(categories) + 1)[:, None] == seen).float().argmax(1)
            self.tables.append(torch.eye(len(seen))[column])
        sizes = [table.shape[1] for table in self.tables] or [1]
        n_eeg, n_sparse = n_bands * n_channels * self.n_samples, sum(sizes)
        n_crossed = sum(a * b for a, b in combinations(sizes, 2))
        n_crossed += n_eeg * (n_sparse - len(sizes))
        self.wide = nn.Linear(n_eeg + n_sparse + n_crossed, len(spec.classes))
        nn.init.zeros_(self.wide.weight)
        self.embedding = nn.Linear(n_sparse, self.n_samples, bias=False)
        n_rows = n_bands * n_channels + 1
        self.deep = convolutions(kernels, n_rows, self.n_samples, len(spec.classes))

    def forward(self, windows: Tensor, participant: Tensor) -> tuple[Tensor, Tensor]:
        epochs = windows[..., -self.n_samples :]
        if self.baseline:  # Again, as a free-running window is longer than an epoch.
            epochs = epochs - epochs[..., : self.baseline].mean(-1, keepdim=True)
        epochs = self.scaled(epochs)
        eeg = epochs.flatten(1)
        traits = [table[participant[:, trait]] for trait, table in enumerate(self.tables)]
        sparse = torch.cat(traits, 1) if traits else torch.ones_like(eeg[:, :1])
        # Equation 2's products: of each two traits, and of each known category with each sample.
        pairs = [*combinations(traits, 2), *((t[:, 1:], eeg) for t in traits if t.shape[1] > 1)]
        crossed = [(a[:, :, None] * b[:, None]).flatten(1) for a, b in pairs]
        wide = self.wide(torch.cat([eeg, sparse, *crossed], 1))
        deep = self.deep(torch.cat([epochs, self.embedding(sparse)[:, None]], 1))
        return wide + deep, nn.functional.avg_pool1d(epochs, _POOL).flatten(1)


class _Anonymous(nn.Module):
    """The network without its `participant` input, for a recipe that names no traits."""

    def __init__(self, network: _Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, windows: Tensor) -> Any:
        return self.network(windows, torch.zeros(0))


def _codes(spec: Spec, data: TrainingData, person: str) -> list[int]:
    known = {k: v for k, v in data.traits.get(person, {}).items() if k in spec.participant}
    return encode_participant(spec.participant, known)


def _free_running(spec: Spec) -> Spec:
    window = max(FREE_WINDOW, spec.preprocessing.window)
    free = {"trigger": None, "tmin": 0.0, "window": window, "step": FREE_STEP}
    return spec.model_copy(
        update={
            "preprocessing": spec.preprocessing.model_copy(update=free),
            # No trial is as long as a window, so a flash's label reaches none.
            "trial": Trial(end=FREE_STEP),
            "commands": spec.commands.model_copy(update={"idle": spec.classes[:1]}),
        }
    )


METHOD = LrCnn

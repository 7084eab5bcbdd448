"""Multi-hierarchical representation fusion.

Yang et al. 2022, doi:10.3389/fnins.2022.824471. A Bi-LSTM reads the signal while a CNN reads its
mu and beta spectrogram. A stacked sparse autoencoder fuses the two, against an adversary that
tries to tell whose window it is. See models/mhrf.md.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt, field_serializer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from torch import Tensor
from torch.nn import functional

from bci_server.errors import BciError
from bci_server.models import load_model
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.export import export_torch
from bci_training.layers.batch_norm import measure_norms, norms
from bci_training.layers.csp import class_means, covariances, csp
from bci_training.method import Example, Fitted, Method
from bci_training.methods.mhrf import pictures
from bci_training.methods.mhrf.network import ROWS, Adversary, Network, Resolution
from bci_training.methods.mhrf.pretrained import load_weights, store_weights
from bci_training.networks import Schedule, apply, train_network
from bci_training.windows import TrainingData, Windows

N_STRETCHES = 4  # The paper's domains when a person has too few sessions.
SAMPLE = 1024  # Windows behind the report's pictures and notes.


class Mhrf(Method):
    example = Example(
        "rhythm",
        "mhrf",
        {
            "method.filters": [4, 4],
            "method.memory": 4,
            "method.schedule.epochs": 3,
            "method.schedule.batch_size": 32,
            "method.schedule.held_out": 0,
        },
    )

    pairs: int = Field(0, ge=0)
    """Pairs of CSP filters that turn the channels into the network's signals. With 0, none."""
    resolution: Resolution = Resolution()
    filters: tuple[PositiveInt, PositiveInt] = (25, 50)
    """Of the CNN's two layers."""
    memory: int = Field(32, ge=0)
    """Units in each direction of the Bi-LSTM. With 0, there is none."""
    code: tuple[PositiveInt, ...] = (64, 32)
    """Units in each of the stacked autoencoders."""
    reconstruction: float = Field(0.1, ge=0)
    """Weight of the autoencoders' squared error."""
    sparsity: float = Field(0.1, ge=0)
    """Weight of their sparsity penalty."""
    adversary: float = Field(0.5, ge=0)
    """Weight of the adversarial loss, the paper's lambda."""
    domains: Literal["people", "sessions"] = "people"
    """What the adversary tells apart. A lone domain is cut into four stretches of time."""
    pretrained: Path | None = None
    """An mhrf model file to fine-tune, in place of random weights."""
    trials: PositiveInt | None = None
    """Learn from only this many of each person's trials of each class, the earliest."""
    schedule: Schedule = Schedule()

    @field_serializer("pretrained", when_used="json-unless-none")
    def _by_content(self, path: Path) -> str:
        # An evaluation resumes by the settings, which must change when the pretrained file does.
        return load_model(path).sha256

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        _check(spec.preprocessing, self.resolution)
        rows = data.stack()
        if self.trials:
            rows = rows[earliest_trials(rows, self.trials)]
        sizes = self.filters, self.memory, self.code, self.resolution
        n_classes = len(spec.classes)
        spatial = _spatial_filters(rows, n_classes, self.pairs) if self.pairs else None
        network = Network(spec.preprocessing, n_classes, *sizes, spatial)
        if self.pretrained:
            load_weights(network, self.pretrained, spec)
        else:
            network.scale.fill_(float(np.median(apply(network.signals, rows.data).std(-1))))
        domains = number_domains(rows, self.domains)
        epochs = self._train(network, rows, domains, data.seed)

        fitted = export_torch(network, spec)
        store_weights(network, fitted.graph)
        some = np.linspace(0, len(rows) - 1, min(len(rows), SAMPLE)).astype(int)
        features = apply(lambda windows: network(windows)[1], rows.data[some])
        notes = {
            "Training": f"{len(rows)} windows; the weights of epoch {epochs} were kept.",
            "Invariance": _invariance(features, domains[some]),
        }
        figures = {
            "The CNN's image, by class": pictures.class_images(
                network, rows, spec, self.resolution
            ),
            "Fusion": pictures.fusion(network, rows[some], spec.classes),
        }
        return replace(fitted, notes=notes, figures=figures)

    def _train(self, network: Network, rows: Windows, domains: Array, seed: int) -> int:
        adversary = Adversary(network.classifier.in_features, domains.max() + 1, self.adversary)
        windows, labels, domain_of = map(torch.tensor, (rows.data, rows.labels, domains))
        counts = torch.bincount(labels, minlength=network.classifier.out_features)
        balance = 1 / counts.clamp(min=1)

        def loss(batch: Tensor) -> Tensor:
            if self.pretrained:  # A user's few trials are too few to normalise by.
                for norm in norms(network):
                    norm.eval()
            features, error, divergence = network.fuse(network.branch_features(windows[batch]))
            task = functional.cross_entropy(network.classifier(features), labels[batch], balance)
            if not network.training:
                return task
            confusion: Tensor = adversary(features, domain_of[batch])
            return task + self.reconstruction * error + self.sparsity * divergence + confusion

        # An adversary that lags behind is dodged by moving the domains about, which leaves them
        # easier to tell apart than before. This one forgets within a few steps.
        nimble: dict[str, Any] = {"lr": 0.05, "weight_decay": 6.0, "betas": (0.0, 0.99)}
        optimizer = torch.optim.AdamW(
            [
                {"params": network.parameters()},
                {"params": adversary.parameters(), **nimble},
            ],
            self.schedule.learning_rate,
            weight_decay=self.schedule.weight_decay,
        )
        history = train_network(network, loss, rows.people, self.schedule, seed, optimizer)
        if not self.pretrained:
            measure_norms(network, network, windows)
        return history.epochs


def _spatial_filters(rows: Windows, n_classes: int, n_pairs: int) -> Array:
    filters = csp(class_means(covariances(rows.data[:, 0]), rows.labels, n_classes), n_pairs)
    return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True))


def number_domains(rows: Windows, kind: str) -> Array:
    """Each row's domain, counted from 0."""
    columns = [rows.people, rows.sessions] if kind == "sessions" else [rows.people]
    domains = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
    return domains if domains.any() else np.arange(len(rows)) * N_STRETCHES // len(rows)


def earliest_trials(rows: Windows, n_trials: int) -> Array:
    """A mask of the rows in each person's first `n_trials` of each class."""
    seen: dict[tuple[str, int], dict[tuple[str, int], int]] = {}
    ranks = []
    for person, label, session, trial in zip(
        rows.people, rows.labels, rows.sessions, rows.trials, strict=True
    ):
        order = seen.setdefault((person, label), {})
        ranks.append(order.setdefault((session, trial), len(order)))
    return np.array(ranks) < n_trials


def _invariance(features: Array, domains: Array) -> str:
    """How well a fresh classifier finds the domain, from one half of each to the other."""
    halves = [np.array_split(np.flatnonzero(domains == each), 2) for each in np.unique(domains)]
    early, late = map(np.concatenate, zip(*halves, strict=True))
    if min(len(second) for _, second in halves) < 2:
        return "Too few windows to measure it."
    probe = LinearDiscriminantAnalysis("lsqr", 0.01).fit(features[early], domains[early])
    return (
        f"From the fused features, a linear classifier names the right one of {len(halves)} "
        f"training domains for {probe.score(features[late], domains[late]):.1%} of windows. "
        f"Chance is {1 / len(halves):.1%}."
    )


def _check(preprocessing: Preprocessing, resolution: Resolution) -> None:
    if len(preprocessing.bands) != 1 or preprocessing.sfreq <= 2 * ROWS[-1]:
        raise BciError(
            f"mhrf reads one band, with frequencies up to {ROWS[-1]:g} Hz. "
            "Set preprocessing.bands = [[7, 30]] and preprocessing.sfreq = 100."
        )
    if preprocessing.window < 0.5:
        raise BciError("mhrf needs windows of 0.5 s or more. Set preprocessing.window = 2.")
    if preprocessing.n_samples % resolution.samples_per_step:
        raise BciError(
            f"A window's {preprocessing.n_samples} samples don't divide into steps of "
            f"{resolution.samples_per_step}. Set method.resolution.samples_per_step = 1."
        )
    if len(preprocessing.channels) < resolution.row_step:
        raise BciError("One channel needs all of its rows. Set method.resolution.row_step = 1.")


METHOD = Mhrf

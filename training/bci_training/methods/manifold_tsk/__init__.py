"""Burg band power on a low-dimensional manifold, read by fuzzy rules.

Yu et al. 2022, doi:10.3389/fncom.2022.852281. See models/manifold-tsk.md.
"""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Positive, Preprocessing
from bci_training.export import export_torch, with_temperature
from bci_training.layers.channels import narrowed
from bci_training.layers.scaling import Standardiser
from bci_training.method import Example, Fitted, Method
from bci_training.methods.manifold_tsk import embedding, figures
from bci_training.methods.manifold_tsk.comparisons import Kalman, Lstm, NaiveBayes
from bci_training.methods.manifold_tsk.decoder import Decoder, balanced, held_out_scores
from bci_training.methods.manifold_tsk.lobes import Lobe, lobe_sets, under
from bci_training.methods.manifold_tsk.spectra import BandPower, Smoother, gaussian_taps, smooth
from bci_training.methods.manifold_tsk.tsk import Tsk
from bci_training.networks import Schedule, apply
from bci_training.progress import track
from bci_training.tuning import fit_temperature
from bci_training.windows import TrainingData, Windows


class ManifoldTsk(Method):
    example = Example(
        "rhythm",
        "manifold-tsk",
        {"method.lobes": ["parietal"], "method.landmarks": 200, "method.smoothing": 0.5},
    )

    sub_bands: tuple[tuple[Positive, Positive], ...] = Field(
        ((1, 4), (4, 8), (8, 15), (15, 30)), min_length=1
    )
    order: int = Field(12, ge=2, le=64)
    """Of the autoregressive model."""
    relative: bool = False
    """Take each window's mean log power off its features, so that no overall gain matters."""
    smoothing: float = Field(1.0, ge=0, le=10)
    """Standard deviation in seconds of the half Gaussian over past windows."""
    lobes: Literal["search", "all"] | Annotated[tuple[Lobe, ...], Field(min_length=1)] = "search"
    projection: bool = False
    """Before the embedding, keep the directions in which the classes differ within a person."""
    embedding: Literal["tsne", "pca"] = "tsne"
    dimensions: int = Field(2, ge=2, le=32)
    landmarks: int = Field(1000, ge=30)
    """How many windows t-SNE lays out. The search over lobes uses 300 at most."""
    perplexity: Positive = 30.0
    decoder: Literal["tsk", "bayes", "lstm", "kalman"] = "tsk"
    rules: int = Field(5, ge=2, le=100)
    width: Positive = 2.0
    """Each fuzzy set's width, as a multiple of its cluster's variance."""
    schedule: Schedule = Schedule(learning_rate=1e-2)
    """The LSTM's."""

    @property
    def unlabelled(self) -> bool:
        return True

    def fit(self, data: TrainingData) -> Fitted:
        self._check(data)
        notes = {}
        if self.lobes == "search":
            ranking = self.search_lobes(data)
            lines = (f"{score:.3f}  {', '.join(lobes)}" for lobes, score in ranking.items())
            notes["Lobes, by accuracy on held-out training people"] = "\n".join(lines)
            data = narrowed(data, under(next(iter(ranking)), data.spec.preprocessing.channels))
        elif self.lobes != "all":
            data = narrowed(data, under(self.lobes, data.spec.preprocessing.channels))
        classes, preprocessing = data.spec.classes, data.spec.preprocessing
        rows = balanced(self.features(data), data.seed)
        mapping, notes["Embedding"] = self.embed(rows, data.seed)
        latents = replace(rows, data=apply(mapping, rows.data))
        decoder = self.decode(latents, len(classes), data.seed)
        smoother = Smoother(self._taps(preprocessing), rows.data.shape[1])
        network = _Network(self._power(preprocessing), self.relative, smoother, mapping, decoder)
        fitted = export_torch(network, data.spec, network.n_state)
        if self.decoder != "lstm":  # The others aren't fitted by likelihood.
            scores = self._held_out(rows, len(classes), data.seed, mapping)
            fitted = with_temperature(fitted, fit_temperature(*scores))
        pictures = {"Manifold": figures.manifold(latents, classes, decoder)}
        if isinstance(decoder, Tsk):
            notes["Rules"], pictures["Fuzzy sets"] = (
                decoder.describe(classes),
                figures.fuzzy_sets(decoder),
            )
        return replace(fitted, notes=notes, figures=pictures)

    def features(self, data: TrainingData) -> Windows:
        """Smoothed log power of every window that isn't bad, labelled or not, in time order."""
        return self._flatten(self._spectra(data), slice(None))

    def embed(self, rows: Windows, seed: int) -> tuple[nn.Module, str]:
        rows = rows[rows.labels >= 0]
        points = rows.data
        if self.dimensions > min(points.shape):
            raise BciError(
                f"{len(points)} windows of {points.shape[1]} features can't fill {self.dimensions} "
                "dimensions. Lower method.dimensions, or add channels or sub-bands."
            )
        scaler: nn.Module = Standardiser(points)
        if self.projection:
            scaler = embedding.class_projection(rows, self.dimensions)
        if self.embedding == "pca":
            return embedding.pca(points, scaler, self.dimensions)
        return embedding.tsne(
            points, scaler, self.dimensions, self.landmarks, self.perplexity, seed
        )

    def decode(self, latents: Windows, n_classes: int, seed: int) -> Decoder:
        match self.decoder:
            case "tsk":
                return Tsk(latents, n_classes, self.rules, self.width, seed)
            case "bayes":
                return NaiveBayes(latents, n_classes)
            case "kalman":
                return Kalman(latents, n_classes)
            case "lstm":
                return Lstm(latents, n_classes, self.schedule, seed)

    def search_lobes(self, data: TrainingData) -> dict[tuple[Lobe, ...], float]:
        """Each set of lobes with TSK's accuracy on held-out training people, best first."""
        channels, n_classes = data.spec.preprocessing.channels, len(data.spec.classes)
        probe = self.model_copy(update={"decoder": "tsk", "landmarks": min(self.landmarks, 300)})
        spectra, accuracies = balanced(self._spectra(data), data.seed), {}
        for lobes in track(lobe_sets(channels), "Lobes"):
            rows = self._flatten(spectra, np.isin(channels, under(lobes, channels)))
            if rows.data.shape[1] < self.dimensions and len(under(lobes, channels)) < len(channels):
                continue
            scores, labels = probe._held_out(rows, n_classes, data.seed)
            accuracies[lobes] = float(np.mean(scores.argmax(axis=1) == labels))
        return dict(sorted(accuracies.items(), key=lambda item: -item[1]))

    def _held_out(
        self, rows: Windows, n_classes: int, seed: int, mapping: nn.Module | None = None
    ) -> tuple[Array, Array]:
        """Scores and labels of training people whose labels shaped neither map nor decoder."""
        # A projection learns from labels, so each fold needs its own. PCA stands in for t-SNE.
        linear = self.model_copy(update={"embedding": "pca"})
        shared = None if self.projection else mapping or self.embed(rows, seed)[0]

        def score(train: Windows, test: Windows) -> Array:
            place = shared or linear.embed(train, seed)[0]
            train, test = (replace(part, data=apply(place, part.data)) for part in (train, test))
            return self.decode(train, n_classes, seed).play(test)

        return held_out_scores(score, rows)

    def _spectra(self, data: TrainingData) -> Windows:
        power, taps = self._power(data.spec.preprocessing), self._taps(data.spec.preprocessing)
        sessions = (session[session.quality != "bad"] for session in data.sessions)
        return Windows.concatenate(
            [replace(s, data=smooth(apply(power, s.data), taps)) for s in sessions if len(s)]
        )

    def _flatten(self, spectra: Windows, channels: Array | slice) -> Windows:
        rows = spectra.data[:, channels].reshape(len(spectra), -1)
        return replace(spectra, data=rows - rows.mean(1, keepdims=True) if self.relative else rows)

    def _power(self, preprocessing: Preprocessing) -> BandPower:
        return BandPower(self.sub_bands, preprocessing.sfreq, self.order)

    def _taps(self, preprocessing: Preprocessing) -> Array:
        return gaussian_taps(self.smoothing / preprocessing.step)

    def _check(self, data: TrainingData) -> None:
        preprocessing = data.spec.preprocessing
        for low, high in self.sub_bands:
            if not low < high <= preprocessing.sfreq / 2:
                raise BciError(
                    f"Sub-band {low:g}-{high:g} Hz must rise, to {preprocessing.sfreq / 2:g} Hz "
                    "(half of sfreq) at most. Change method.sub_bands."
                )
        if self.order > preprocessing.n_samples // 2:
            raise BciError(
                f"A window of {preprocessing.n_samples} samples is too short for order "
                f"{self.order}. Lower method.order to {preprocessing.n_samples // 2} or less."
            )
        steps = np.diff(data.sessions[0].start)
        remembers = self.smoothing or self.decoder in ("lstm", "kalman")
        closer = len(steps) and np.median(steps) < 0.9 * preprocessing.step
        if remembers and closer and not preprocessing.trigger:
            raise BciError(
                "This decoder remembers past windows, so it must learn at the pace at which it "
                "will run. Unset training.step."
            )


class _Network(nn.Module):
    def __init__(
        self,
        power: BandPower,
        relative: bool,
        smoother: Smoother,
        mapping: nn.Module,
        decoder: Decoder,
    ) -> None:
        super().__init__()
        self.power, self.relative, self.smoother = power, relative, smoother
        self.mapping, self.decoder = mapping, decoder
        self.n_state = smoother.n_state + decoder.n_state

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        split = self.smoother.n_state
        row, history = self.smoother(self.power(windows).flatten(1), state[:, :split])
        if self.relative:
            row = row - row.mean(1, keepdim=True)
        scores, features, memory = self.decoder(self.mapping(row), state[:, split:])
        return scores, features, torch.cat([history, memory], 1)


METHOD = ManifoldTsk

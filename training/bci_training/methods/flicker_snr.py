"""SSVEP: how far each flicker rate stands above the background at neighbouring frequencies.

The background's spatial covariance and the scalp pattern of the response are both learnt from the
user's own signal as it arrives, without labels. Together they give a matched spatial filter, so
nothing here belongs to one cap or one set of rates: training fits only a weight for each harmonic
and the threshold for rest, and how these change with the number of channels.
"""

import math

import numpy as np
import torch
from pydantic import Field
from scipy.optimize import minimize
from scipy.special import log_softmax
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Spec
from bci_training.export import export_torch
from bci_training.method import Example, Fitted, Method
from bci_training.windows import TrainingData, Windows

SHRINKAGE = 1e-3  # Keeps the background invertible when channels are interpolated or bridged.
PRIOR = 10  # Windows' worth of belief that the response has no scalp pattern of its own.
TINY = 1e-12


class FlickerSnr(Method):
    example = Example("flicker", "ssvep", {"preprocessing.channels": ["O1", "Oz", "O2"]})

    harmonics: int = Field(2, ge=1, le=5)
    neighbourhood: float = Field(3.0, ge=1)
    """Standard deviation, in Hz, of the frequencies that make up a rate's background."""
    background_memory: float = Field(120, ge=1)
    """Windows over which the background is forgotten."""
    pattern_memory: float = Field(600, ge=1)
    """Windows over which the response's scalp pattern is forgotten."""

    @property
    def unlabelled(self) -> bool:
        return True

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        if len(spec.classes) != len(spec.frequencies) + 1 or len(spec.preprocessing.bands) != 1:
            raise BciError(
                "flicker-snr needs one band, and a class for each of `frequencies` followed by "
                "one for rest. Start from the ssvep recipe."
            )
        network = _Network(self, spec)
        rows = data.stack(network.play, key=(self, spec.frequencies))

        def loss(weights: Array) -> float:
            scores = np.c_[rows.data @ weights, np.zeros(len(rows))]
            likelihoods = log_softmax(scores, axis=1)[np.arange(len(rows)), rows.labels]
            return float(weights @ weights / 2 - likelihoods.sum())

        network.weights = torch.tensor(minimize(loss, np.zeros(rows.data.shape[2])).x).float()
        spec = spec.model_copy(update={"coherent_commands": True})
        return export_torch(network, spec, network.n_state)


class _Network(nn.Module):
    """Shapes are named by b (batch), k (rates), h (harmonics), g (grid) and c (channels)."""

    def __init__(self, settings: FlickerSnr, spec: Spec) -> None:
        super().__init__()
        preprocessing = spec.preprocessing
        (low, self.top), c = preprocessing.bands[0], len(preprocessing.channels)
        self.settings, self.rates = settings, torch.tensor(spec.frequencies)
        self.resolution = 1 / preprocessing.window
        self.grid = torch.arange(low, self.top + self.resolution / 2, self.resolution)
        self.orders = torch.arange(1.0, settings.harmonics + 1)
        self.angles = 2 * math.pi * torch.arange(preprocessing.n_samples - 1) / preprocessing.sfreq
        self.quadrature = torch.tensor([[0], [math.pi / 2]])
        self.identity = torch.eye(c)
        self.c, self.g, self.h = c, len(self.grid), settings.harmonics
        self.sizes = [1, self.g * c * c, self.h * c * c]
        self.n_state = sum(self.sizes)
        self.weights = torch.zeros(2 * self.h + 2)

    def forward(
        self, windows: Tensor, frequencies: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        evidence, next_state = self.evidence(windows, frequencies, state)
        # The odds of rest stay the same however many targets share the remainder.
        crowding = torch.log(torch.ones_like(frequencies).sum() / len(self.rates))
        rest = torch.zeros_like(state[:, :1]) + crowding
        return torch.cat([evidence @ self.weights, rest], 1), evidence.flatten(1), next_state

    @torch.inference_mode()
    def play(self, session: Windows) -> Array:
        """The evidence in each window of a session, with the state carried along."""
        state, rows = torch.zeros(1, self.n_state), []
        for window, quality in zip(session.data, session.quality, strict=True):
            evidence, next_state = self.evidence(torch.tensor(window[None]), self.rates, state)
            state = state if quality == "bad" else next_state
            rows.append(evidence)
        return torch.cat(rows).numpy()

    def evidence(
        self, windows: Tensor, frequencies: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Terms (b, k, 2h + 2) of the log odds from this window alone, and the next state."""
        c, settings = self.c, self.settings
        count, backgrounds, pattern = state.split(self.sizes, 1)
        count = (count + 1).clamp(max=max(settings.background_memory, settings.pattern_memory))

        # Flattening the 1/f slope stops slow rhythms from leaking upwards.
        signal = windows[:, 0, :, 1:] - 0.9 * windows[:, 0, :, :-1]
        signal = signal / (signal.square().sum((1, 2), keepdim=True) + TINY).sqrt()
        rates = frequencies[:, None] * self.orders
        audible = (rates <= self.top).float()
        rates = rates.clamp(max=self.top)
        spectra = self._cross_spectra(signal, self.grid).flatten(1)
        response = self._cross_spectra(signal, rates.flatten())
        response = response.reshape(signal.shape[0], -1, self.h, c, c)

        backgrounds = torch.lerp(
            backgrounds, spectra, 1 / count.clamp(max=settings.background_memory)
        )
        neighbours = self._neighbours(rates.flatten())
        now, usual = (
            (neighbours @ each.reshape(-1, self.g, c * c)).reshape_as(response)
            for each in (spectra, backgrounds)
        )
        precision = self._inverse(usual)
        rank = _dot(precision, usual).clamp(min=0.5)
        level = _dot(precision, now).clamp(min=TINY) / rank

        # Squaring the whitened pattern favours its main axis, which is the response's.
        prior = usual * PRIOR / count[..., None, None, None]
        whitened = precision @ (pattern.reshape(-1, 1, self.h, c, c) + prior)
        matched = whitened @ whitened @ precision
        ratio = _dot(matched, response) / (_dot(matched, now + level * usual) / 2 + TINY)
        # About 0 where nothing flickers, which is all that a harmonic beyond the band can say.
        evidence = torch.log((ratio.clamp(min=0) + 0.3) / 1.5).flatten(2) * audible
        # With fewer independent channels, a ratio is more often high by chance.
        narrowness = torch.log(c / rank[:, :, 0, 0])
        evidence = torch.cat([evidence, torch.ones_like(narrowness)], 2)
        evidence = torch.cat([evidence, evidence * narrowness], 2)

        # Each rate adds to the pattern by how much it stands out. Pooling them leaves no trace of
        # which was looked at.
        response = response / level
        standing = _dot(precision, response) * audible[..., None, None] / c
        seen = (standing * response).mean(1).flatten(1)
        pattern = torch.lerp(pattern, seen, 1 / count.clamp(max=settings.pattern_memory))
        return evidence, torch.cat([count, backgrounds, pattern], 1)

    def _cross_spectra(self, signal: Tensor, frequencies: Tensor) -> Tensor:
        """The real cross-spectral matrix (b, n, c, c) at each of n frequencies."""
        waves = torch.cos(frequencies[..., None, None] * self.angles - self.quadrature)
        coefficients = (signal @ waves.flatten(0, 1).T).transpose(1, 2)
        coefficients = coefficients.reshape(signal.shape[0], -1, 2, self.c)
        return coefficients.transpose(-1, -2) @ coefficients

    def _neighbours(self, rates: Tensor) -> Tensor:
        """Weights (n, g) of the grid around each rate, but for the rate's own peak."""
        distance = (self.grid - rates[..., None]).abs()
        weights = torch.exp(-0.5 * (distance / self.settings.neighbourhood).square())
        weights = weights * (distance > 0.99 * self.resolution)
        return weights / weights.sum(-1, keepdim=True)

    def _inverse(self, matrices: Tensor) -> Tensor:
        """By Newton-Schulz iteration on the correlations, as ONNX can't invert a matrix."""
        gains = ((matrices * self.identity).sum(-1, keepdim=True) + TINY).rsqrt()
        gains = gains * gains.transpose(-1, -2)
        correlations = matrices * gains + SHRINKAGE * self.identity
        # The eigenvalues of `correlations @ inverse` lie between `least` and 1. Stretching them
        # about 1 before each step halves the number of steps.
        inverse, least = self.identity / (self.c + 1), SHRINKAGE / (self.c + 1)
        while least < 0.999:
            stretch = 2 / (1 + least)
            inverse = inverse @ (2 * stretch * self.identity - stretch**2 * correlations @ inverse)
            least *= stretch * (2 - stretch * least)
        return inverse * gains


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((-2, -1), keepdim=True)


METHOD = FlickerSnr

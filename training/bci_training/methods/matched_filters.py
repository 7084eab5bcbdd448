"""A bank of matched filters for an evoked response, which finds the user's own without labels.

People differ in the shape of their response and, above all, in its latency. Each training person
gives one linear discriminant, and each is tried at every latency. Background EEG knows nothing of
the flashes, so a filter's output varies equally at all latencies, except where it meets a response
that only some flashes evoke. The graph's state follows that excess variance, and weighs the
filters by it.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from pydantic import Field
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.export import export_torch
from bci_training.method import Example, Fitted, Method
from bci_training.windows import TrainingData, Windows

MEMORY = 2000  # Flashes over which the running moments forget.
SETTLING = 200  # Flashes after which the excess variance counts half.
MAX_FILTERS = 32
_START = 10  # Flashes' worth of belief, at first, that outputs have mean 0 and variance 1.


@dataclass(frozen=True)
class _Person:
    bins: Array
    """(n_flashes, n_signals, n_samples): a moving average, of which each latency picks its own."""
    targets: Array
    covariance: Array
    responses: Array
    """(n_latencies, n_features): the mean target less the mean non-target."""


class MatchedFilters(Method):
    example = Example("evoked", "p300")

    resolution: float = Field(0.03, gt=0)
    """Seconds in one bin."""
    reach: float = Field(0.07, ge=0)
    """Latencies are tried up to this many seconds either way."""
    spread: float = Field(0.025, gt=0)
    """The standard deviation of people's latencies, in seconds."""
    span: tuple[float, float] = (0.12, 0.62)
    """Seconds after the marker outside which the response is faded out."""
    shrinkage: float = Field(0.2, gt=0)
    """Share of the mean variance that is added to each feature's."""
    individuality: float = Field(0.4, ge=0, le=1)
    """With 0 every filter is the mean person's, and with 1 each is one person's own."""
    sharpness: float = Field(80.0, ge=0)
    """Log weight of a filter for each unit of excess variance. With 0, nothing is followed."""

    def fit(self, data: TrainingData) -> Fitted:
        if len(data.spec.classes) != 2:
            raise BciError("matched-filters needs two classes, the one with the response second.")
        grid = _Grid(self, data.spec.preprocessing)
        rows = data.stack(lambda session: grid.smooth(torch.tensor(session.data)).numpy(), key=self)
        own = (rows[rows.people == name] for name in data.people)
        people = [_describe(part, grid) for part in own if len(np.unique(part.labels)) == 2]
        if not people:
            raise BciError("matched-filters needs a person with windows of both classes.")
        network = _Network(self, grid, *self._filters(people, grid))
        network.slope, network.bias = self._calibrate(people, grid)
        fitted = export_torch(network, data.spec, n_state=1 + 2 * network.size)
        return replace(fitted, notes={"Filters": f"{network.size}, over {len(people)} people"})

    def _filters(self, people: list[_Person], grid: "_Grid") -> tuple[Array, Array]:
        """The filters (n_features, n_filters), and the map to adaptation's features."""
        covariance = np.mean([person.covariance for person in people], axis=0)
        ridge = np.trace(covariance) / len(covariance) * np.eye(len(covariance))
        precision = np.linalg.inv(covariance + self.shrinkage * ridge)
        responses = _aligned(np.array([person.responses for person in people]), precision)
        responses /= np.sqrt(np.vecdot(responses @ precision, responses))[:, None]
        groups = np.array_split(responses, min(len(responses), MAX_FILTERS))
        responses = np.array([group.mean(axis=0) for group in groups])
        responses += (1 - self.individuality) * (responses.mean(axis=0) - responses)
        fade = expit((grid.times - self.span[0]) / 0.03) * expit((self.span[1] - grid.times) / 0.08)
        filters = precision @ (responses * fade).T
        # FTRL learns fastest from features that are partly whitened, and larger where they matter.
        powers, axes = np.linalg.eigh(covariance + ridge)
        features = (axes / np.sqrt(powers)) @ axes.T * (0.3 + fade)
        return (
            filters / np.sqrt(np.diag(filters.T @ covariance @ filters)),
            features / np.sqrt(np.diag(features.T @ covariance @ features).mean()),
        )

    def _calibrate(self, people: list[_Person], grid: "_Grid") -> tuple[float, float]:
        """Log odds from the bank's output, each person's through a bank made without them."""
        outputs, targets = [], []
        for person in people[:MAX_FILTERS]:
            others = [other for other in people if other is not person] or people
            network = _Network(self, grid, *self._filters(others, grid))
            outputs.append(network.session(torch.tensor(person.bins[:MEMORY])).numpy())
            targets.append(person.targets[:MEMORY])
        line = LogisticRegression().fit(np.concatenate(outputs)[:, None], np.concatenate(targets))
        return float(line.coef_[0, 0]), float(line.intercept_[0])


class _Grid:
    """Where the bins lie in a window, at each latency."""

    def __init__(self, method: MatchedFilters, preprocessing: Preprocessing) -> None:
        sfreq, (n_bands, n_channels, n_samples) = preprocessing.sfreq, preprocessing.shape
        self.width = max(1, round(method.resolution * sfreq))
        self.middle = round(method.reach * sfreq)
        self.latencies = np.arange(-self.middle, self.middle + 1) / sfreq
        self.n_bins = (n_samples - 2 * self.middle) // self.width
        if self.n_bins < 2:
            raise BciError("The window is too short for `reach` and `resolution`. Lengthen it.")
        centres = self.middle + self.width * (np.arange(self.n_bins) + 0.5) - 0.5
        self.times = np.tile(preprocessing.tmin + centres / sfreq, n_bands * n_channels)

    def smooth(self, windows: Tensor) -> Tensor:
        signals = windows.flatten(1, 2)
        # A channel that is louder than usual holds more noise, not more response.
        signals = signals / (0.5 + 0.5 * (signals * signals).mean(2, keepdim=True)).sqrt()
        return nn.functional.avg_pool1d(signals, self.width, 1)

    def at(self, latency: int) -> slice:
        return slice(latency, latency + self.n_bins * self.width, self.width)


def _describe(rows: Windows, grid: _Grid) -> _Person:
    bins, targets = rows.data, rows.labels == 1
    response = bins[targets].mean(axis=0) - bins[~targets].mean(axis=0)
    responses = [response[:, grid.at(latency)].ravel() for latency in range(len(grid.latencies))]
    covariance = np.cov(bins[..., grid.at(grid.middle)].reshape(len(bins), -1).T)
    return _Person(bins, targets, covariance, np.array(responses))


def _aligned(responses: Array, precision: Array) -> Array:
    """Each person's response at the latency where it is most like the others' (Woody 1967)."""
    n_people, n_latencies, _ = responses.shape
    everyone, middle = np.arange(n_people), n_latencies // 2
    latencies = np.full(n_people, middle)
    for _ in range(3 if n_people > 1 else 0):
        for person, own in enumerate(responses):
            others = responses[everyone, latencies].sum(axis=0) - own[latencies[person]]
            latencies[person] = np.argmax(own @ (precision @ others))
        latencies = np.clip(latencies - round(latencies.mean() - middle), 0, n_latencies - 1)
    return np.asarray(responses[everyone, latencies], float)


class _Network(nn.Module):
    """Its state is the count of flashes, then each output's running mean and variance."""

    def __init__(self, method: MatchedFilters, grid: _Grid, filters: Array, features: Array):
        super().__init__()
        self.grid, self.sharpness = grid, method.sharpness
        self.shape = (filters.shape[1], len(grid.latencies))
        self.size = self.shape[0] * self.shape[1]
        self.kernels = torch.tensor(filters.T.reshape(self.shape[0], -1, grid.n_bins)).float()
        self.features = torch.tensor(features).float()
        self.prior = torch.tensor(-0.5 * (grid.latencies / method.spread) ** 2).float()
        self.slope, self.bias = 1.0, 0.0

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        bins = self.grid.smooth(windows)
        outputs = self._outputs(bins)
        count, mean, excess = state.split([1, self.size, self.size], dim=1)
        count = (count + 1).clamp(max=MEMORY)
        mean = mean + (outputs - mean) / (count + _START)
        excess = excess + ((outputs - mean) ** 2 - 1 - excess) / (count + _START)
        odds = self.slope * self._mix(outputs - mean, 1 + excess, count)[:, None] + self.bias
        features = bins[..., self.grid.at(self.grid.middle)].flatten(1) @ self.features
        return torch.cat([-odds, odds], 1) / 2, features, torch.cat([count, mean, excess], 1)

    def session(self, bins: Tensor) -> Tensor:
        """What `forward` mixes, for the first `MEMORY` flashes of a session at once."""
        outputs, count = self._outputs(bins), torch.arange(1.0, len(bins) + 1)[:, None]
        centred = outputs - outputs.cumsum(0) / (count + _START)
        return self._mix(centred, 1 + (centred**2 - 1).cumsum(0) / (count + _START), count)

    def _outputs(self, bins: Tensor) -> Tensor:
        outputs = nn.functional.conv1d(bins, self.kernels, dilation=self.grid.width)
        return outputs[..., : self.shape[1]].flatten(1)

    def _mix(self, centred: Tensor, variance: Tensor, count: Tensor) -> Tensor:
        centred, variance = centred.reshape(-1, *self.shape), variance.reshape(-1, *self.shape)
        usual = variance.mean(2, keepdim=True) + 1e-6
        trust = self.sharpness * count / (count + SETTLING)
        weights = (trust[..., None] * variance / usual + self.prior).flatten(1).softmax(1)
        return (weights * (centred / usual.sqrt()).flatten(1)).sum(1)


METHOD = MatchedFilters

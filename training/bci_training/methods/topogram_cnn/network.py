"""From a marker-locked window to scores, all of it inside the graph."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_training.layers.spectra import ShortTimePower
from bci_training.methods.topogram_cnn.resnet import ResNet
from bci_training.windows import Windows

SIGMA = 1 / (2 * np.pi)  # Seconds: with n = f cycles, every wavelet has this width.
REACH = 0.5  # Seconds either side of its centre at which a wavelet is cut off.


class Perturbation(nn.Module):
    """Windows to the relative change of Morlet power from its baseline (equation 3).

    The result is (batch, n_sites, n_times, n_frequencies). `spatial` (n_sites, n_channels) is
    applied first, and `baseline` and `times` are in seconds after the marker. The baseline is a
    running mean over about `memory` trials, which the state holds after their count.
    """

    def __init__(
        self,
        preprocessing: Preprocessing,
        spatial: Array,
        baseline: Array,
        times: Array,
        frequencies: Array,
        memory: int,
    ) -> None:
        super().__init__()
        sfreq, centres = preprocessing.sfreq, np.hstack([baseline, times])
        half = int(REACH * sfreq - 0.5)
        starts = np.round((centres - preprocessing.tmin) * sfreq).astype(int) - half
        if starts.min() < 0 or starts.max() + 2 * half >= preprocessing.n_samples:
            first, last = centres.min() - REACH, centres.max() + REACH
            raise BciError(
                f"The wavelets reach {REACH:g} s beyond the baseline and the interval. Set "
                f"preprocessing.tmin = {first:g} and preprocessing.window = {last - first:g}."
            )
        taper = np.exp(-0.5 * (np.arange(-half, half + 1) / sfreq / SIGMA) ** 2)
        self.power = ShortTimePower(starts, taper, frequencies, sfreq)
        self.spatial = torch.tensor(spatial, dtype=torch.float32)
        self.n_before, self.memory = len(baseline), memory
        self.n_state = 1 + len(spatial) * len(frequencies)

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self._relative(self._power(windows), state)

    def _power(self, windows: Tensor) -> Tensor:
        power: Tensor = self.power(self.spatial @ windows[:, 0])
        return power + 1e-9

    def _relative(self, power: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        before, after = power[:, :, : self.n_before].mean(2, True), power[:, :, self.n_before :]
        count, usual = (state[:, :1] + 1).clamp(max=self.memory), state[:, 1:]
        # Logarithms, so that one artefact doesn't weigh on the baseline for minutes.
        usual = usual + (before.log().flatten(1) - usual) / count
        return after / usual.exp().reshape_as(before) - 1, torch.cat([count, usual], dim=1)

    def session(self, windows: Windows) -> Array:
        """A session's windows in turn, with the state carried as the pipeline carries it."""
        state, changes = torch.zeros(1, self.n_state), []
        powers = self._power(torch.tensor(windows.data)).split(1)
        for power, quality in zip(powers, windows.quality, strict=True):
            change, following = self._relative(power, state)
            state = state if quality == "bad" else following
            changes.append(change.numpy())
        return np.concatenate(changes)


def box_means(perturbation: Tensor, boxes: Tensor) -> Tensor:
    """Means (batch, n_clusters, n_sites) within masks (n_clusters, n_times, n_frequencies)."""
    weights = boxes.flatten(1) / boxes.sum((1, 2))[:, None]
    return (perturbation.flatten(2) @ weights.T).transpose(1, 2)


class Network(nn.Module):
    """`boxes` is as for `box_means`, and `painter` (n_sites, pixels, pixels) draws a topogram.

    A trial's topograms are the planes of one image. Given `votes`, a weight for each cluster, each
    is an image of its own. Given `opposite`, each site's counterpart, the classes are left and
    right, and every image is also read in a mirror.
    """

    def __init__(
        self,
        perturbation: Perturbation,
        boxes: Tensor,
        painter: Array,
        resnet: ResNet,
        centred: bool = True,
        votes: Array | None = None,
        opposite: Array | None = None,
    ) -> None:
        super().__init__()
        self.perturbation, self.boxes, self.resnet = perturbation, boxes, resnet
        self.painter, self.pixels = torch.tensor(painter).flatten(1), painter.shape[1:]
        self.centred = centred
        self.votes = torch.ones(1) if votes is None else torch.tensor(votes / votes.sum()).float()
        self.opposite = None if opposite is None else torch.tensor(opposite)
        self.classifier = nn.Linear(resnet.n_features, 2)

    def topograms(self, means: Tensor) -> Tensor:
        """`box_means` to images (batch * n_images, n_planes, pixels, pixels)."""
        levels = torch.log((1 + means).clamp(min=1e-3))  # A ratio of powers is heavy-tailed.
        if self.centred:
            levels = levels - levels.mean(2, True)
        return (levels @ self.painter).reshape(-1, len(self.boxes) // len(self.votes), *self.pixels)

    def read(self, means: Tensor) -> Tensor:
        """Each image's features (batch, n_images, n_features)."""
        features: Tensor = self.resnet(self.topograms(means))
        return features.reshape(-1, len(self.votes), self.resnet.n_features)

    def loss(self, means: Tensor, labels: Tensor) -> Tensor:
        """Every image is an example. In training, half of the trials are mirrored."""
        if self.opposite is not None and self.training:
            mirrored = torch.rand(len(means)) < 0.5
            means = torch.where(mirrored[:, None, None], means[..., self.opposite], means)
            labels = torch.where(mirrored, 1 - labels, labels)
        scores, truth = self.classifier(self.read(means)), labels[:, None]
        losses = cross_entropy(scores.mT, truth.expand(-1, len(self.votes)), reduction="none")
        return (losses @ self.votes).mean()

    def classify(self, means: Tensor) -> tuple[Tensor, Tensor]:
        features = self.votes @ self.read(means)
        if self.opposite is None:
            return self.classifier(features), features
        features = (features - self.votes @ self.read(means[..., self.opposite])) / 2
        return features @ self.classifier.weight.T, features

    def forward(self, windows: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        change, state = self.perturbation(windows, state)
        return *self.classify(box_means(change, self.boxes)), state

"""A ResNet on scalp maps of the times and frequencies at which a group's classes differ.

Kuc et al. 2021, doi:10.3389/fnsys.2021.716897. See models/topogram-cnn.md.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Positive, Spec
from bci_training.export import export_torch
from bci_training.layers.batch_norm import measure_norms
from bci_training.layers.scalp import laplacian, mirror
from bci_training.method import Example, Fitted, Method
from bci_training.methods.topogram_cnn import pictures, scalp
from bci_training.methods.topogram_cnn.blinks import find_blinks
from bci_training.methods.topogram_cnn.clusters import Cluster, ClusterTest
from bci_training.methods.topogram_cnn.network import Network, Perturbation, box_means
from bci_training.methods.topogram_cnn.resnet import ResNet
from bci_training.networks import Schedule, train_network
from bci_training.windows import TrainingData, Windows

ICA_SAMPLES = 20_000


class TopogramCnn(Method):
    example = Example(
        "rhythm",
        "topogram-cnn",
        {
            # So few people can't reach significance, so the heaviest clusters count as they are.
            "method.test": {"alpha": 1, "threshold": 0.05, "max_clusters": 3, "permutations": 20},
            "method.eyes": [],
            "method.schedule": {"epochs": 10, "batch_size": 16, "held_out": 0},
        },
    )

    eyes: tuple[str, ...] = ("Fp1", "Fp2")
    """The channels nearest the eyes. With none, blinks aren't removed."""
    exclude: tuple[str, ...] = ()
    """Channels that help to find blinks, and are then dropped."""
    reference: Literal["average", "laplacian"] = "average"
    """What is taken from each mapped site: the mean of them all, or of its neighbours."""
    symmetric: bool = False
    """For the classes left and right: take each to be the other's mirror image."""
    baseline: tuple[float, float] = (-0.5, 0.0)
    """Seconds after the marker."""
    baseline_trials: PositiveInt = 1
    """How many trials, up to this one, the baseline's power is averaged over."""
    interval: tuple[float, float] = (0.0, 0.5)
    """Seconds after the marker in which to seek clusters."""
    band: tuple[Positive, Positive] = (4.0, 40.0)
    """Hz in which to seek them."""
    time_step: float = Field(0.05, ge=0.005)
    frequency_step: float = Field(1.0, ge=0.1)
    test: ClusterTest = ClusterTest()
    maps: Literal["planes", "separate"] = "planes"
    """Whether a trial's topograms make one image, or vote by their clusters' masses."""
    centred: bool = True
    """Take each topogram's mean off, which leaves only where the power changed."""
    pixels: int = Field(224, ge=8, le=512)
    blocks: tuple[PositiveInt, ...] = Field((3, 4, 6, 3), min_length=1, max_length=4)
    """Bottleneck blocks in each stage of the ResNet."""
    width: PositiveInt = 64
    """Filters in its first layer."""
    pooled: bool = True
    """Average its last maps, as ResNet-50 does. A shallow one then hardly tells places apart."""
    schedule: Schedule = Schedule()

    @model_validator(mode="after")
    def _spans(self) -> Self:
        steps = {"baseline": 0.0, "interval": self.time_step, "band": self.frequency_step}
        for name, step in steps.items():
            first, last = getattr(self, name)
            if last - first < step:
                raise ValueError(f"{name} must rise by at least {step:g}")
        return self

    @property
    def unlabelled(self) -> bool:
        return True

    def fit(self, data: TrainingData) -> Fitted:
        spec, channels = data.spec, data.spec.preprocessing.channels
        self._check(spec)
        sites = [name for name in channels if name not in self.exclude]
        places = scalp.flatten(sites)
        times, frequencies = (
            _grid(self.interval, self.time_step),
            _grid(self.band, self.frequency_step),
        )

        eyes = [channels.index(name) for name in self.eyes]
        blinks = find_blinks(_pooled(data), eyes, data.seed)
        perturbation = Perturbation(
            spec.preprocessing,
            self._reference(sites) @ blinks.cleaner[[channels.index(name) for name in sites]],
            _grid(self.baseline, self.time_step),
            times,
            frequencies,
            self.baseline_trials,
        )
        rows = data.stack(perturbation.session)
        differences, opposite = _differences(rows), None
        if self.symmetric and set(spec.classes) == {"left", "right"}:
            opposite = mirror(sites)
            differences = (differences - differences[:, opposite]) / 2
        contrast = self.test.run(differences, scalp.neighbours(places), data.seed)

        network = self._network(perturbation, contrast.clusters, places, opposite)
        means = box_means(torch.from_numpy(rows.data), network.boxes)
        labels = torch.tensor(rows.labels)

        def loss(batch: Tensor) -> Tensor:
            return network.loss(means[batch], labels[batch])

        history = train_network(network, loss, rows.people, self.schedule, data.seed)
        measure_norms(network, network.classify, means)
        notes = {
            "Clusters": pictures.describe(contrast, spec.classes, sites, times, frequencies),
            "Blinks": f"{'No' if blinks.pattern is None else 'One'} component was removed.",
            "Training": f"{len(rows)} trials; the weights of epoch {history.epochs} were kept.",
        }
        figures = {"Cluster maps": pictures.cluster_maps(contrast, places, times, frequencies)}
        if blinks.pattern is not None:
            figures["Blink component"] = pictures.blink_map(blinks.pattern, scalp.flatten(channels))
        fitted = export_torch(network, spec, perturbation.n_state)
        return replace(fitted, notes=notes, figures=figures)

    def _reference(self, sites: list[str]) -> Array:
        if self.reference == "laplacian":
            return laplacian(sites)
        return np.eye(len(sites)) - 1 / len(sites)

    def _network(
        self,
        perturbation: Perturbation,
        clusters: list[Cluster],
        places: Array,
        opposite: Array | None,
    ) -> Network:
        # Clusters with the same bounds, as a mirrored pair has, would draw the same topogram.
        boxes, which = np.unique([each.box for each in clusters], axis=0, return_inverse=True)
        masses = np.bincount(which.ravel(), [abs(each.mass) for each in clusters])
        separate = self.maps == "separate"
        n_planes = 1 if separate else len(boxes)
        return Network(
            perturbation,
            torch.tensor(boxes).float(),
            scalp.painter(places, self.pixels),
            ResNet(n_planes, self.blocks, self.width, None if self.pooled else self.pixels),
            self.centred,
            masses if separate else None,
            opposite,
        )

    def _check(self, spec: Spec) -> None:
        preprocessing = spec.preprocessing
        if len(spec.classes) != 2:
            raise BciError(f"topogram-cnn contrasts two classes. Choose two of {spec.classes}.")
        if preprocessing.trigger is None:
            raise BciError("topogram-cnn is locked to a stimulus. Set preprocessing.trigger.")
        (low, high), *others = preprocessing.bands
        if others or self.band[0] < low or self.band[1] > high:
            raise BciError(
                f"Give preprocessing.bands one band that holds method.band, {self.band}."
            )
        if strangers := sorted({*self.eyes, *self.exclude} - set(preprocessing.channels)):
            raise BciError(
                f"method.eyes or method.exclude names {', '.join(strangers)}. "
                "Remove them there, or add them to preprocessing.channels."
            )


def _grid(span: tuple[float, float], step: float) -> Array:
    return np.arange(span[0], span[1] + 1e-6, step)


def _pooled(data: TrainingData) -> Array:
    """Samples (n_channels, ICA_SAMPLES) drawn from everyone's windows."""
    rng = np.random.default_rng(data.seed)
    windows = data.stack().data
    which, when = (rng.integers(windows.shape[axis], size=ICA_SAMPLES) for axis in (0, 3))
    return np.asarray(windows[which, 0, :, when].T, float)


def _differences(rows: Windows) -> Array:
    """The first class's mean less the second's, for each person who has both."""
    own = (rows[rows.people == person] for person in np.unique(rows.people))
    pairs = ([each.data[each.labels == label] for label in (0, 1)] for each in own)
    return np.array([a.mean(0) - b.mean(0) for a, b in pairs if len(a) and len(b)], float)


METHOD = TopogramCnn

"""What the network sees, and what it makes of it."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Spec
from bci_training.methods.mhrf.network import N_SPECTRAL, Image, Network, Resolution
from bci_training.networks import apply
from bci_training.windows import Windows


def class_images(network: Network, rows: Windows, spec: Spec, resolution: Resolution) -> Figure:
    """Each class's mean image, less the mean of the classes."""
    image, hertz = Image(spec.preprocessing, resolution), resolution.rows
    signals, channels = apply(network.signals, rows.data), spec.preprocessing.channels
    if network.spatial is not None:
        channels = tuple(f"Filter {number + 1}" for number in range(len(network.spatial)))
    labels = np.unique(rows.labels)
    means = np.array([apply(image, signals[rows.labels == label]).mean((0, 1)) for label in labels])
    decibels = (means - means.mean(0)) * 10 / np.log(10)
    limit = np.abs(decibels).max()
    figure = Figure((2.8 * len(labels) + 1.5, 3.8), layout="constrained")
    panels = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
    for axes, label, values in zip(panels, labels, decibels, strict=True):
        seconds = np.linspace(0, spec.preprocessing.window, resolution.columns)
        mesh = axes.pcolormesh(
            seconds, range(len(values)), values, cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        mesh.set_rasterized(True)
        axes.set(title=spec.classes[label], xlabel="Seconds into the window")
        for edge in range(len(hertz), len(values), len(hertz)):
            axes.axhline(edge - 0.5, color="black", linewidth=0.8)
    marked = np.flatnonzero(np.isin(hertz, (10, 21)))
    panels[0].set_yticks(
        [index * len(hertz) + row for index in range(len(channels)) for row in marked],
        [f"{name} {hertz[row]:g} Hz" for name in channels for row in marked],
    )
    figure.colorbar(mesh, ax=panels, label="dB")
    return figure


def fusion(network: Network, rows: Windows, classes: Sequence[str]) -> Figure:
    """How much the scores lean on each branch's features, and the fused features in two axes."""
    inputs = torch.tensor(apply(network.branch_features, rows.data), requires_grad=True)
    features = network.fuse(inputs)[0]
    margins = network.classifier(features).log_softmax(1)[range(len(rows)), rows.labels]
    influence = (
        torch.autograd.grad(margins.sum(), inputs)[0].abs().mean(0) * inputs.std(0)
    ).detach()

    figure = Figure((11, 3.4), layout="constrained")
    bars, by_class, by_person = figure.subplots(1, 3)
    shares = (influence / influence.sum()).numpy()
    for name, part in (("CNN", slice(N_SPECTRAL)), ("Bi-LSTM", slice(N_SPECTRAL, None))):
        if len(places := np.arange(len(shares))[part]):
            bars.bar(places, shares[part], label=f"{name}, {shares[part].sum():.0%}")
    bars.set(title="Influence on the scores", xlabel="Feature")
    bars.legend()

    points = _principal_plane(features.detach().numpy())
    for label, name in enumerate(classes):
        by_class.scatter(*points[rows.labels == label].T, s=6, label=name)
    by_class.legend()
    people = np.unique(rows.people, return_inverse=True)[1]
    by_person.scatter(*points.T, s=6, c=people, cmap="tab20")
    by_class.set(title="Training windows, fused, by class", xticks=[], yticks=[])
    by_person.set(title="The same, by person", xticks=[], yticks=[])
    return figure


def _principal_plane(features: Array) -> Array:
    centred = features - features.mean(0)
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:])

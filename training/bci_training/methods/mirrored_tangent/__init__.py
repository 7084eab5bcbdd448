"""Left against right: how each band's log covariance differs from its own mirror image.

Keeping only that difference is the same as training on every window twice, the second time with
the hemispheres and the label swapped, and averaging over both views when decoding. What the
hemispheres have in common tells imagery from rest, and draws the odds towards even during rest.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from pydantic import Field
from scipy.ndimage import maximum_filter1d
from torch import Tensor, nn

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.spec import Positive, Preprocessing
from bci_server.pipeline.stream import Array
from bci_training.export import export_torch
from bci_training.layers.cap_regression import CapRegression
from bci_training.layers.scalp import positions
from bci_training.method import Example, Fitted, Method
from bci_training.methods.mirrored_tangent.asymmetry import Asymmetry
from bci_training.methods.mirrored_tangent.patterns import draw, tabulate
from bci_training.networks import apply
from bci_training.tuning import fit_temperature
from bci_training.windows import TrainingData, Windows

PRIOR = 60  # Windows' worth of belief that a new user has no resting asymmetry.
NEAR = math.cos(math.radians(30))
REST = 2


class MirroredTangent(Method):
    example = Example(
        "rhythm", "motor-imagery", {"preprocessing.channels": ["C3", "Cz", "C4", "P3", "P4"]}
    )

    shrinkage: float = Field(0.5, ge=0.2)
    """Share of the mean variance that is added to each channel's."""
    penalties: tuple[Positive, ...] = Field((1, 2, 4, 8), min_length=1)
    """Ridge penalties for the inner folds to choose from, relative to a feature's variance."""
    memory: float = Field(200, ge=PRIOR)
    """Windows over which the user's resting asymmetry is followed, to be subtracted."""

    @property
    def unlabelled(self) -> bool:
        return True

    def fit(self, data: TrainingData) -> Fitted:
        preprocessing = data.spec.preprocessing
        if len(data.spec.classes) != 2 or preprocessing.align is None:
            raise BciError(
                "mirrored-tangent needs aligned windows, and two classes that are each other's "
                "mirror image. For others, use tangent-space."
            )
        network = _Network(self, preprocessing)
        sessions = [each for each in data.sessions if np.sum(each.quality != "bad") > 1]
        for session in sessions:
            if (self, session) not in data.memo:
                data.memo[self, session] = network.play(session)
        rows = Windows.concatenate([data.memo[self, session] for session in sessions])
        patterns = network.learn(rows, self.penalties)
        title = f"Correlation of each channel's lateralised power with '{data.spec.classes[1]}'"
        return replace(
            export_torch(network, data.spec, 1 + rows.data.shape[1]),
            notes=network.side.notes | {title: tabulate(patterns, preprocessing)},
            figures={title: draw(patterns, preprocessing)},
        )


class _Network(nn.Module):
    def __init__(self, settings: MirroredTangent, preprocessing: Preprocessing) -> None:
        super().__init__()
        self.memory, self.window = settings.memory, preprocessing.window
        self.asymmetry = Asymmetry(preprocessing, settings.shrinkage)
        self.n_sided, self.temperature = math.prod(self.asymmetry.shape), 1.0
        # Only power near the essential channels shows effort. Further back, it shows the cue.
        places = positions(preprocessing.channels)
        closeness = places @ positions(preprocessing.essential or preprocessing.channels).T
        self.near = torch.tensor(np.flatnonzero(closeness.max(axis=1) > NEAR))
        self.across = torch.tensor(self.asymmetry.opposite)[self.near]

    def forward(
        self, windows: Tensor, present: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        changes, next_state = self.follow(self.measure(windows, present), state)
        return self.decide(changes, present), changes[:, : self.n_sided] / self.spread, next_state

    def measure(self, windows: Tensor, present: Tensor) -> Tensor:
        """The asymmetries, then the log power of both hemispheres together."""
        covariances = windows @ windows.transpose(-1, -2)
        power = torch.log((covariances * self.asymmetry.identity).sum(3) / windows.shape[3] + 0.01)
        both = power[..., self.near] + power[..., self.across]
        return torch.cat([self.asymmetry(covariances, present), both.flatten(1)], 1)

    def follow(self, measures: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The measures less the user's running mean, and the next state."""
        count, usual = (state[:, :1] + 1).clamp(max=self.memory - PRIOR), state[:, 1:]
        changes = measures - usual
        return changes, torch.cat([count, usual + changes / (count + PRIOR)], 1)

    def decide(self, changes: Tensor, present: Tensor) -> Tensor:
        effort: Tensor = self.effort(changes[:, self.n_sided :], present).softmax(1)[:, 1:]
        scores: Tensor = self.side(changes[:, : self.n_sided] / self.spread, present)
        return scores * effort / self.temperature

    @torch.inference_mode()
    def play(self, session: Windows) -> Windows:
        """A session's changes in its trials and, labelled `REST`, well clear of any."""
        session = session[session.quality != "bad"]
        measures = torch.from_numpy(apply(self.measure, session.data, session.present))
        state = torch.zeros(1, 1 + measures.shape[1])
        for row in measures.split(1):
            row[:], state = self.follow(row, state)
        reach = round(self.window / np.median(np.diff(session.start)))
        clear = ~maximum_filter1d(session.labels >= 0, 2 * reach + 1)
        labels = np.where(clear, REST, session.labels)
        return replace(session, data=measures.numpy(), labels=labels)[labels >= 0]

    def learn(self, rows: Windows, penalties: tuple[float, ...]) -> Array:
        """Fit the read-outs, and return their spatial patterns (n_bands, n_channels)."""
        cued = rows.labels != REST
        if cued.all():
            raise BciError("mirrored-tangent needs a few seconds of rest between some trials.")
        effort = replace(rows, data=rows.data[:, self.n_sided :], labels=cued.astype(int))
        self.effort = CapRegression(effort, 2, (0.01, 0.1, 1))

        trials, whole = rows[cued], rows[cued & (rows.copies == "")]
        bands = whole.data[:, : self.n_sided].reshape(-1, *self.asymmetry.shape)
        spread = np.repeat(bands.std(axis=(0, 2)), self.asymmetry.shape[1])
        sided = replace(trials, data=trials.data[:, : self.n_sided] / spread)
        self.spread = torch.tensor(spread)
        self.side = CapRegression(sided, 2, penalties, centre=False)

        # `side` was calibrated on held-out people. Scaling by effort must leave it so.
        plain = apply(self.side, bands.reshape(len(whole), -1) / spread, whole.present)
        scaled = apply(self.decide, whole.data, whole.present)
        before, after = (fit_temperature(scores, whole.labels) for scores in (plain, scaled))
        self.temperature = after / before
        return self.asymmetry.patterns(bands, plain[:, 1] - plain[:, 0])


METHOD = MirroredTangent

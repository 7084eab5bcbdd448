"""Left against right: how each band's log covariance differs from its own mirror image.

Keeping only that difference is the same as training on every window twice, the second time with
the hemispheres and the label swapped, and averaging over both views when decoding. What the
hemispheres have in common tells imagery from rest: it draws the odds towards even, and holds
commands back. A user whose scores swing widely tends to be a clear one, and gets bolder odds.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from pydantic import Field
from scipy.ndimage import maximum_filter1d
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Effort, Positive, Preprocessing
from bci_training.export import export_torch
from bci_training.layers.asymmetry import Asymmetry
from bci_training.layers.cap_regression import CapRegression
from bci_training.layers.covariance import covariance
from bci_training.layers.running_mean import RunningMean
from bci_training.method import Example, Fitted, Method
from bci_training.methods.mirrored_tangent.patterns import draw, tabulate
from bci_training.networks import apply
from bci_training.tuning import each_set_alike, fit_temperature
from bci_training.windows import TrainingData, Windows

PRIOR = 60  # Windows' worth of belief that a new user has no resting asymmetry.
SWING_PRIOR, SWING_MEMORY = 100, 600  # Windows: of belief in a usual swing, and of memory.
REST = 2
LEVEL = 0.15  # What is kept of the overall power, whose swings would drown the other features.
SHARED_SCALE = 0.5  # Of the symmetric features: adaptation should reach for them more slowly.


class MirroredTangent(Method):
    example = Example(
        "rhythm", "motor-imagery", {"preprocessing.channels": ["C3", "Cz", "C4", "P3", "P4"]}
    )

    shrinkage: float = Field(0.5, ge=0.2)
    """Share of the mean variance that is added to each channel's."""
    penalties: tuple[Positive, ...] = Field((2, 4, 8), min_length=1)
    """Ridge penalties for the inner folds to choose from, relative to a feature's variance."""
    memory: float = Field(200, ge=PRIOR)
    """Windows over which the user's resting asymmetry is followed, to be subtracted."""
    fade: Positive = 1.5
    """Seconds after the cue over which training windows come to count for less."""
    rest: tuple[str, ...] = ("T0", "rest")
    """Markers of cued rest. A session with none rests wherever it is well clear of a trial."""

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
                session.release()
        rows = Windows.concatenate([data.memo[self, session] for session in sessions])
        patterns = network.learn(rows)
        spec = data.spec.model_copy(update={"effort": data.spec.effort or Effort()})
        title = f"Correlation of each channel's lateralised power with '{data.spec.classes[1]}'"
        return replace(
            export_torch(network, spec, 2 + rows.data.shape[1]),
            notes=network.side.notes | {title: tabulate(patterns, preprocessing)},
            figures={title: draw(patterns, preprocessing)},
        )


class _Network(nn.Module):
    def __init__(self, settings: MirroredTangent, preprocessing: Preprocessing) -> None:
        super().__init__()
        self.settings, self.window = settings, preprocessing.window
        self.asymmetry = Asymmetry(preprocessing, settings.shrinkage, LEVEL)
        self.usual = RunningMean(settings.memory, PRIOR)
        self.n_sided, self.temperature = math.prod(self.asymmetry.shape), 1.0

    def forward(
        self, windows: Tensor, present: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        count, swing, usual = state[:, :1], state[:, 1:2], state[:, 2:]
        count = (count + 1).clamp(max=max(SWING_MEMORY, self.settings.memory))
        changes, usual = self.usual(self.measure(windows, present), usual, count)
        scaled = changes / self.spread
        effort = self.effort_odds(scaled, present)
        scores = self.decide(scaled, present, effort)
        # The state starts at zero, so it holds the user's swing less the usual 1.
        latest = (_swing(scores) / self.usual_swing[self.side.cap_of(present), None]).clamp(max=12)
        next_swing = swing + (latest - 1 - swing) / (count + SWING_PRIOR).clamp(max=SWING_MEMORY)
        return (
            scores * _boldness(1 + swing) / self.temperature,
            torch.cat([scaled, effort], 1),
            torch.cat([count, next_swing, usual], 1),
        )

    def measure(self, windows: Tensor, present: Tensor) -> Tensor:
        """The asymmetries, then what both hemispheres share."""
        return torch.cat(self.asymmetry(covariance(windows), present), 1)

    def effort_odds(self, scaled: Tensor, present: Tensor) -> Tensor:
        logits: Tensor = self.effort(scaled[:, self.n_sided :], present)
        return logits[:, 1:] - logits[:, :1]

    def decide(self, scaled: Tensor, present: Tensor, effort: Tensor) -> Tensor:
        scores: Tensor = self.side(scaled[:, : self.n_sided], present)
        return scores * effort.sigmoid()

    @torch.inference_mode()
    def play(self, session: Windows) -> Windows:
        """A session's changes in its trials and, labelled `REST`, at rest."""
        measures = apply(self.measure, session.data, session.present)
        session = replace(session, data=measures)[session.quality != "bad"]
        changes = self.usual.play(torch.from_numpy(session.data))
        # Against cued rest, effort can't be mistaken for the response to any cue.
        resting = np.isin(session.markers, self.settings.rest)
        if not resting.any():
            reach = round(self.window / np.median(np.diff(session.start)))
            resting = ~maximum_filter1d(session.labels >= 0, 2 * reach + 1)
        labels = np.where(resting, REST, session.labels)
        return replace(session, data=changes.numpy(), labels=labels)[labels >= 0]

    def learn(self, rows: Windows) -> Array:
        """Fit the read-outs, and return their spatial patterns (n_bands, n_channels)."""
        cued = rows.labels != REST
        if cued.all():
            raise BciError("mirrored-tangent needs a few seconds of rest between some trials.")
        plain = cued & (rows.copies == "")
        bands = rows.data[plain, : self.n_sided].reshape(-1, *self.asymmetry.shape)
        spread = bands.std(axis=(0, 2))
        n_shared = (rows.data.shape[1] - self.n_sided) // len(spread)
        spreads = np.r_[spread.repeat(bands.shape[2]), spread.repeat(n_shared) / SHARED_SCALE]
        self.spread = torch.tensor(spreads)
        rows = replace(rows, data=rows.data / spreads)

        shared = replace(rows, data=rows.data[:, self.n_sided :], labels=cued.astype(int))
        self.effort = CapRegression(shared, 2, (0.3,), weights=each_set_alike(rows.people))
        sided = replace(rows, data=rows.data[:, : self.n_sided])[cued]
        early = np.exp(-sided.since_cue / self.settings.fade)
        self.side = CapRegression(sided, 2, self.settings.penalties, centre=False, weights=early)

        return self.asymmetry.patterns(bands, self.calibrate(rows, plain))

    def calibrate(self, rows: Windows, plain: Array) -> Array:
        """Find each cap's usual swing and the temperature. Returns the `plain` rows' log odds."""
        effort = apply(self.effort_odds, rows.data, rows.present)
        scores = torch.from_numpy(apply(self.decide, rows.data, rows.present, effort))
        swings = _swing(scores)
        self.usual_swing = torch.stack(
            [swings[rows.caps == cap].mean() for cap in np.unique(rows.caps)]
        )

        # `side` was calibrated on held-out people. Scaling by effort must leave it so.
        before = apply(self.side, rows.data[plain, : self.n_sided], rows.present[plain])
        old, new = (
            fit_temperature(each, rows.labels[plain]) for each in (before, scores.numpy()[plain])
        )
        self.temperature = new / old
        return np.asarray(before[:, 1] - before[:, 0])


def _swing(scores: Tensor) -> Tensor:
    return (scores[:, 1:] - scores[:, :1]).square()


def _boldness(relative_swing: Tensor) -> Tensor:
    return relative_swing.clamp(0.2, 2.5).sqrt()


METHOD = MirroredTangent

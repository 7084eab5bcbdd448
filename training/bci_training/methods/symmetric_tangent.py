"""Imagery against rest: how each band's log covariance has changed in both hemispheres together.

Adding a covariance to its mirror image is the same as training on every window twice, the second
time with the hemispheres exchanged. So either hand counts, whichever the recordings used.
"""

from dataclasses import replace

import numpy as np
import torch
from pydantic import Field
from scipy.special import logit
from torch import Tensor, nn

from bci_server.errors import BciError
from bci_server.pipeline.model.spec import Decisions, Positive, Preprocessing
from bci_training.export import export_torch
from bci_training.layers.asymmetry import Asymmetry
from bci_training.layers.cap_regression import CapRegression
from bci_training.layers.covariance import covariance
from bci_training.layers.running_mean import RunningMean
from bci_training.method import Example, Fitted, Method
from bci_training.networks import apply
from bci_training.tuning import each_set_alike
from bci_training.windows import TrainingData, Windows

PRIOR = 5  # The first mean, zero, counts as this many windows.
FULL = 0.75  # The share of the channels that a recording needs to count as the full cap.
LEAST = 1.0  # The lowest threshold, for data so clean that no rest comes near to a trigger.


class SymmetricTangent(Method):
    example = Example(
        "bilateral", "motor-intent", {"preprocessing.channels": ["C3", "Cz", "C4", "P3", "P4"]}
    )

    shrinkage: float = Field(0.5, ge=0.2)
    """Share of the mean variance that is added to each channel's."""
    penalties: tuple[Positive, ...] = Field((1, 3), min_length=1)
    """Ridge penalties for the inner folds to choose from, relative to a feature's variance."""
    memory: float = Field(40, ge=PRIOR)
    """Windows over which the user's usual state is followed, to be subtracted."""
    false_triggers: float = Field(0.05, gt=0, lt=0.5)
    """The share of the training people's rest trials in which a decision may be sure of imagery."""

    @property
    def unlabelled(self) -> bool:
        return True

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        if len(spec.classes) != 2 or spec.preprocessing.align is None:
            raise BciError(
                "symmetric-tangent needs aligned windows, and two classes of which rest is the "
                "first. For others, use tangent-space."
            )
        network = _Network(self, spec.preprocessing)
        sessions = [each for each in data.sessions if np.any(each.quality != "bad")]
        for session in sessions:
            if (self, session) not in data.memo:
                data.memo[self, session] = network.play(session)
        rows = Windows.concatenate([data.memo[self, session] for session in sessions])
        # The threshold is on a plain sum over the trial, so there is no fade and no real ceiling.
        step = np.median(np.diff(sessions[0].start))
        threshold = network.learn(rows) * step
        decisions = Decisions(weight=logit(spec.commands.confidence) / threshold, ceiling=1000)
        spec = spec.model_copy(update={"decisions": decisions})
        fitted = export_torch(network, spec, 1 + rows.data.shape[1])
        return replace(fitted, notes=network.regression.notes)


class _Network(nn.Module):
    def __init__(self, settings: SymmetricTangent, preprocessing: Preprocessing) -> None:
        super().__init__()
        self.settings = settings
        self.asymmetry = Asymmetry(preprocessing, settings.shrinkage, level=1)
        self.usual = RunningMean(settings.memory, PRIOR)

    def forward(
        self, windows: Tensor, present: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        count = (state[:, :1] + 1).clamp(max=self.settings.memory)
        changes, mean = self.usual(self.measure(windows, present), state[:, 1:], count)
        features = changes / self.spread
        return self.regression(features, present), features, torch.cat([count, mean], 1)

    def measure(self, windows: Tensor, present: Tensor) -> Tensor:
        shared: Tensor = self.asymmetry(covariance(windows), present)[1]
        return shared

    @torch.inference_mode()
    def play(self, session: Windows) -> Windows:
        """A session's changes, in its labelled windows."""
        session = session[session.quality != "bad"]
        measures = torch.from_numpy(apply(self.measure, session.data, session.present))
        return replace(session, data=self.usual.play(measures).numpy())[session.labels >= 0]

    def learn(self, rows: Windows) -> float:
        """Fit the read-outs. Returns the sum of a trial's log odds that should be a trigger."""
        self.spread = float(rows.data.std())
        measured = rows.present.sum(axis=1)
        # A set that lacks many channels has its say in the reduced caps, if there are any.
        sparse = (rows.caps == "") & (measured < FULL * measured.max()) & np.any(rows.caps != "")
        rows = replace(rows, data=rows.data / self.spread)[~sparse]
        penalties, weights = self.settings.penalties, each_set_alike(rows.people)
        self.regression = CapRegression(rows, 2, penalties, weights=weights, full_cap_support=0)

        rests = rows[rows.labels == 0]
        thresholds = [self.threshold(rests[rests.caps == cap]) for cap in np.unique(rows.caps)]
        # A model has one threshold, so each cap's odds are scaled to meet the full cap's.
        scales = thresholds[0] / torch.tensor(thresholds)
        self.regression.weights *= scales[:, None, None]
        self.regression.biases *= scales[:, None]
        return thresholds[0]

    def threshold(self, rests: Windows) -> float:
        """The sum of log odds that only a `false_triggers` share of these trials ever reaches."""
        scores = apply(self.regression, rests.data, rests.present)
        starts = np.flatnonzero(np.r_[True, np.diff(rests.trials) != 0])
        trials = np.split(scores[:, 1] - scores[:, 0], starts[1:])
        peaks = [log_odds.cumsum().max() for log_odds in trials]
        share, weights = 1 - self.settings.false_triggers, each_set_alike(rests.people[starts])
        found = np.quantile(peaks, share, weights=weights, method="inverted_cdf")
        return max(float(found), LEAST)


METHOD = SymmetricTangent

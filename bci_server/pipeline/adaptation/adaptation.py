"""Learns a residual over a model's features, and publishes it only while it does no harm."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import exp, inf

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.adaptation.ftrl import FtrlProximal
from bci_server.pipeline.adaptation.scoreboard import Scoreboard
from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.events import Event, Scores, status
from bci_server.pipeline.model.spec import Ftrl
from bci_server.pipeline.snapshot import checked

REVIEW = 2.0  # Seconds of labelled signal from one verdict, and its event, to the next.
CENTRING = 300  # Learnt windows over which the inputs' mean is taken.
SCORE_GAIN = 3.0
# Windows by which one class may run ahead of the others. Beyond that, FTRL would learn only to name
# it more often. Free-running windows are kept in balance; rare targets only have to keep coming.
LEAD, LOCKED_LEAD = 16, 100
HELD = 240  # Windows of each class that wait for the others to catch up.
AT_CHANCE = (
    "On the recent labels the decoder can't be told from chance. Check the electrodes, the "
    "channel names, the markers' timing and the labels."
)


def softmax(scores: Array) -> Array:
    logits = scores.tolist()  # On so few, Python is several times quicker than NumPy.
    top = max(logits)
    weights = [exp(logit - top) for logit in logits]
    total = sum(weights)
    return np.array([weight / total for weight in weights])


class Adaptation:
    """With no FTRL settings it only keeps score."""

    def __init__(self, settings: Ftrl | None, n_classes: int, n_features: int) -> None:
        self.enabled = settings is not None
        self._settings = settings or Ftrl()
        self._shape = (n_classes, n_features + n_classes + 1)
        self.paused = False
        self.on_reset: list[Callable[[], None]] = []
        """For others that learn about the user, and must forget with it."""
        self.reset()

    def pause(self) -> None:
        """Stop learning. What was learnt stays in use, and labels are still scored."""
        self.paused = True

    def resume(self) -> None:
        self.paused = False

    def reset(self) -> None:
        """Forget the residual, its scores, and the labels that wait to be learnt."""
        self._ftrl = FtrlProximal(self._settings, self._shape)
        self._centre, self._learnt = np.zeros(self._shape[1]), 0
        self._board = Scoreboard(np.zeros(0, int), np.zeros((0, 2, self._shape[0])))
        self._waiting: list[tuple[Decoded, int]] = []
        self._leads = np.zeros(self._shape[0])
        self._held: list[deque[Decoded]] = [deque(maxlen=HELD) for _ in self._leads]
        self._labels, self._reviewed = 0, -inf
        for forget in self.on_reset:
            forget()

    @property
    def at_chance(self) -> bool:
        return self._board.at_chance

    def predict(self, scores: Array, features: Array) -> tuple[Array, Array, Array]:
        """The frozen and the adapted probabilities, and whichever of them to publish."""
        frozen = adapted = softmax(scores)
        if self.enabled:
            adapted = _adapted(self._ftrl.weights, self._centre, scores, features)
        return frozen, adapted, adapted if self._in_use else frozen

    def held(self) -> Callable[[Array, Array], Array]:
        """Scores and features to the probabilities published now, whatever is learnt later."""
        return partial(_adapted, self._ftrl.weights * self._in_use, self._centre)

    def score(self, decoded: Decoded, label: int, seq: int) -> list[Event]:
        """Score a prediction as it was made, and return any news."""
        self._labels += 1
        self._board.add(label, decoded.frozen, decoded.adapted)
        if abs(decoded.end - self._reviewed) < REVIEW:
            return []
        self._reviewed, was_at_chance = decoded.end, self.at_chance
        self._board.review()
        news: list[Event] = [self.scores(seq)]
        if self.at_chance and not was_at_chance:
            news.append(status("warning", AT_CHANCE, seq))
        return news

    def learn(self, decoded: Decoded, label: int) -> None:
        if not self.enabled or self.paused:
            return
        self._held[label].append(decoded)
        lead = LEAD if decoded.marker is None else LOCKED_LEAD
        while due := [k for k, held in enumerate(self._held) if held and self._leads[k] < lead]:
            for each in due:
                self._step(self._held[each].pop(), each)

    def _step(self, decoded: Decoded, label: int) -> None:
        own = self._leads[label] + 1
        self._leads = np.maximum(self._leads - (1 if decoded.marker is None else LOCKED_LEAD), 0)
        self._leads[label] = own
        # Inputs are centred, or their mean would act as a large bias towards the latest label.
        inputs = _inputs(decoded.scores, decoded.features)
        self._learnt = min(self._learnt + 1, CENTRING)
        self._centre = self._centre + (inputs - self._centre) / (self._learnt + 1)
        self._centre[-1] = 0
        inputs -= self._centre
        # Classes aren't weighted, so that the probabilities stay calibrated.
        error = softmax(decoded.scores + self._ftrl.weights @ inputs)
        error[label] -= 1
        self._ftrl.step(np.outer(error, inputs))

    def learn_later(self, decoded: Decoded, label: int) -> None:
        if self.enabled and not self.paused:
            self._waiting.append((decoded, label))

    def catch_up(self, until: float = inf) -> None:
        """Learn from the waiting windows that had ended by this time."""
        while self._waiting and self._waiting[0][0].end <= until:
            self.learn(*self._waiting.pop(0))

    def scores(self, seq: int) -> Scores:
        frozen, adapted, frozen_auc, adapted_auc = self._board.figures()
        return Scores(
            type="adaptation",
            seq=seq,
            labels=self._labels,
            frozen=frozen,
            adapted=adapted,
            frozen_auc=frozen_auc,
            adapted_auc=adapted_auc,
            using="adapted" if self._in_use else "frozen",
            paused=self.paused,
            at_chance=self.at_chance,
        )

    def snapshot(self) -> dict[str, Array]:
        ftrl, board = self._ftrl, self._board
        return {
            "ftrl.weights": ftrl.weights.copy(),
            "ftrl.z": ftrl.z.copy(),
            "ftrl.n": ftrl.n.copy(),
            "ftrl.centre": self._centre.copy(),
            "ftrl.leads": self._leads.copy(),
            "scores.labels": board.labels.copy(),
            "scores.predictions": board.predictions.copy(),
            "scores.counts": np.array([self._labels, self._learnt]),
            "scores.verdict": np.array([board.behind, board.senseless, board.at_chance]),
        }

    def restore(self, snapshot: dict[str, Array]) -> None:
        """Take up a snapshot, or refuse it and change nothing."""
        n_classes, n_scored = self._shape[0], np.size(snapshot.get("scores.labels", ()))
        weights, z, n = (checked(snapshot, f"ftrl.{k}", self._shape) for k in ("weights", "z", "n"))
        labels = checked(snapshot, "scores.labels", (n_scored,))
        predictions = checked(snapshot, "scores.predictions", (n_scored, 2, n_classes))
        centre = checked(snapshot, "ftrl.centre", self._shape[1:])
        # Profiles from before 0.3.0 have no leads.
        leads = checked({"ftrl.leads": np.zeros(n_classes)} | snapshot, "ftrl.leads", (n_classes,))
        counts = checked(snapshot, "scores.counts", (2,))
        verdict = checked(snapshot, "scores.verdict", (3,))
        if n.min() < 0 or counts.min() < 0 or not np.isin(labels, range(n_classes)).all():
            raise BciError("The profile's adaptation is damaged. Save the profile again.")
        self.reset()
        self._ftrl.resume(weights, z, n)
        self._leads = leads
        self._centre, (self._labels, self._learnt) = centre, map(int, counts)
        self._board = Scoreboard(labels.astype(int), predictions)
        self._board.behind, self._board.senseless, self._board.at_chance = map(bool, verdict)

    @property
    def _in_use(self) -> bool:
        return self.enabled and self._board.trusts_adapted


def _inputs(scores: Array, features: Array) -> Array:
    # The model's scores are inputs too, so that a few weights can scale or invert them.
    logits = scores.tolist()
    mean = sum(logits) / len(logits)
    return np.concatenate([features, [*(SCORE_GAIN * (logit - mean) for logit in logits), 1.0]])


def _adapted(weights: Array, centre: Array, scores: Array, features: Array) -> Array:
    return softmax(scores + weights @ (_inputs(scores, features) - centre))

"""Good and bad labels: python training/studies/p300_adaptation.py DATA EVALUATION PLOT

Every label arrives as feedback ten flashes late. AUC is always against the true labels.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from p300_sessions import hidden, unseen_people

from bci_server.pipeline.adaptation.auc import auc
from bci_server.pipeline.data import Array, Marker
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording

LATE = 10  # Flashes.
STRETCH, SHORTEST = 180, 1800  # Flashes in one point of the plot, and in the shortest session.


@dataclass(frozen=True)
class Condition:
    gain: float = 1.0
    delay: float = 0.0
    shuffled: bool = False


CONDITIONS = {
    "True labels": Condition(),
    "Shuffled labels": Condition(shuffled=True),
    "Signal inverted": Condition(gain=-1),
    "Response 0.15 s late": Condition(delay=0.15),
}


def play(model: Model, recordings: list[Recording], condition: Condition) -> Array:
    """For each flash: the truth, the frozen and the published probability, and `at_chance`."""
    texts = [marker.text for recording in recordings for marker in recording.markers]
    truth = np.array([text.startswith("target") for text in texts if "select" not in text])
    told = np.random.default_rng(0).permutation(truth) if condition.shuffled else truth
    # `select` markers are left out, so the speller teaches nothing.
    settings = Settings(adapt="ftrl", marker_offset=-condition.delay)
    pipeline = Pipeline(model, recordings[0].layout, settings)
    rows: list[tuple[float, float, bool]] = []
    for recording in recordings:
        pipeline.rewind(recording.layout)
        first = pipeline.seq + 1
        for item in recording.play():
            if not isinstance(item, Marker):
                item = replace(item, data=item.data * condition.gain)
            elif (item := hidden(item)).text == "select":
                continue
            for event in pipeline.stream(item):
                if event["type"] == "prediction":
                    frozen, published = event["frozen"]["target"], event["probabilities"]["target"]
                    rows.append((frozen, published, pipeline.adaptation.at_chance))
                    if (seq := event["seq"] - LATE) >= first:
                        pipeline.feedback(pipeline.classes[int(told[seq - 1])], seq)
    return np.column_stack([truth, rows])


def mean_auc(sessions: list[Array], rows: slice) -> Array:
    """Frozen and published, over people."""
    each = [[auc(s[rows, column], s[rows, 0] > 0) for column in (1, 2)] for s in sessions]
    return np.asarray(np.mean(each, axis=0))


def main(data: str, evaluation: str, plot: str) -> None:
    people = list(unseen_people(data, evaluation))
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    starts = np.arange(0, SHORTEST, STRETCH)
    print("| | Frozen | Published | Published, second half | Said to be at chance |")
    for colour, (name, condition) in enumerate(CONDITIONS.items()):
        sessions = [play(*person, condition) for person in people]
        frozen, published = mean_auc(sessions, slice(None))
        late = mean_auc([s[len(s) // 2 :] for s in sessions], slice(None))[1]
        flagged = np.mean([session[:, 3].mean() for session in sessions])
        print(
            f"| {name} | {frozen:.3f} | {published:.3f} | {late:.3f} | {flagged:.0%} |", flush=True
        )
        curves = np.array([mean_auc(sessions, slice(at, at + STRETCH)) for at in starts])
        labels = starts + STRETCH / 2 - LATE
        axes.plot(labels, curves[:, 1], "o-", color=f"C{colour}", label=name, markersize=4)
        if not condition.shuffled:
            axes.plot(labels, curves[:, 0], ":", color=f"C{colour}")
    axes.plot([], [], ":", color="grey", label="Frozen")
    axes.set(xlabel="Labels received", ylabel=f"AUC over {STRETCH} flashes, mean of unseen people")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(plot, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])

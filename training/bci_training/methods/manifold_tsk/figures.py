"""The report's pictures of the manifold and the fuzzy sets."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bci_training.methods.manifold_tsk.decoder import Decoder
from bci_training.methods.manifold_tsk.tsk import Tsk
from bci_training.windows import Windows

MOST_POINTS = 2000


def manifold(rows: Windows, classes: Sequence[str], decoder: Decoder) -> Figure:
    """The first two factors by class and by person, which shows what the layout follows."""
    rows = rows[rows.labels >= 0]
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:MOST_POINTS]]
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    by_class, by_person = figure.subplots(1, 2, sharex=True, sharey=True)
    x1, x2 = rows.data[:, :2].T
    by_class.scatter(x1, x2, s=6, c=[f"C{label}" for label in rows.labels], linewidths=0)
    for label, name in enumerate(classes):
        by_class.scatter([], [], c=f"C{label}", label=name)
    by_class.legend()
    by_class.set(title="Training windows by class", xlabel="x1", ylabel="x2")
    people = np.unique(rows.people, return_inverse=True)[1]
    by_person.scatter(x1, x2, s=6, c=people % 20, cmap="tab20", linewidths=0)
    by_person.set(title="By person", xlabel="x1")
    if isinstance(decoder, Tsk):
        box = {"boxstyle": "circle", "facecolor": "white"}
        for number, centre in enumerate(decoder.centres.tolist(), 1):
            by_class.text(centre[0], centre[1], str(number), ha="center", va="center", bbox=box)
    return figure


def fuzzy_sets(tsk: Tsk) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    centres, widths = tsk.centres.numpy(), tsk.widths.numpy()
    x = np.linspace(centres.min() - 1.5, centres.max() + 1.5, 200)
    for factor, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for rule, words in enumerate(tsk.words()):
            membership = np.exp(-((x - centres[rule, factor]) ** 2) / widths[rule, factor])
            axes.plot(x, membership, label=f"Rule {rule + 1}: {words[factor]}")
        axes.set(xlabel=f"x{factor + 1}", ylabel="Membership")
        if len(centres) <= 8:
            axes.legend(fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure

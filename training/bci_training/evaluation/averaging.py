"""An evaluation's figures: for each person, and over people."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from bci_server.errors import BciError
from bci_server.models import load_model
from bci_server.scoring.scores import mean_with_interval
from bci_training.data.runs import checksums
from bci_training.evaluation.folder import Json, Results
from bci_training.evaluation.metrics import (
    TITLES,
    Scored,
    calibration_error,
    command_figures,
    decision_figures,
    decoding_figures,
)
from bci_training.evaluation.sessions import Session
from bci_training.progress import say

_MAX_TIMES = 40
# Shares that are taken over all people's decisions together, and what each is a share of.
_POOLED = {"sure_decisions_right": "sure_count", "sure_right_with_rest": "sure_count_with_rest"}


@dataclass(frozen=True)
class _Scores:
    session: Session
    classes: tuple[str, ...]
    windows: Scored
    figures: dict[str, float]


def summarise(
    sessions: Sequence[Session], store: Results, among: tuple[str, ...] = (), pairwise: bool = False
) -> Json:
    """`among` adds columns in which only those classes' trials count, and only they are chosen."""
    specs = {
        fold: load_model(store.path(fold, "model.onnx")).spec
        for fold in {session.fold for session in sessions}
    }
    columns: dict[str, list[_Scores]] = defaultdict(list)
    unscored: dict[str, Session] = {}
    left_out: dict[str, dict[str, None]] = defaultdict(dict)  # A person may be scored twice.
    for session in sessions:
        events = store.session(session.fold, session.condition, session.person)
        for event in events:
            if event["type"] == "left_out" and session.condition == "standard":
                where = f"{event['cue']} at {event['time']:.1f} s in {event['file']}"
                left_out[event["reason"]][f"{where} ({session.person})"] = None
        known = [event for event in events if event["type"] == "prediction" and "truth" in event]
        if not known:
            unscored[session.person] = session
            continue
        classes, spec = tuple(known[0]["probabilities"]), specs[session.fold]
        windows = Scored.of(known, classes)
        figures = decoding_figures(windows) | command_figures(events, spec)
        figures |= decision_figures(events, spec)
        figures["bad_windows"] = float(np.mean([event["quality"] == "bad" for event in known]))
        some = Scored.of(known, among) if set(among) <= set(classes) and among else None
        for name in session.columns or [session.condition]:
            columns[name].append(_Scores(session, classes, windows, figures))
            if some and len(some.truth):
                title = "among" if name == "standard" else f"{name}.among"
                columns[title].append(_Scores(session, among, some, decoding_figures(some)))
    for reason, trials in left_out.items():
        say(f"Trials left out, as {reason}: {len(trials)}. The first is {next(iter(trials))}.")
    if "standard" not in columns:
        first = sessions[0]
        texts = sorted({marker.text for marker in first.runs[0].open().markers})
        raise BciError(
            f"No window of the test recordings has a label. '{first.runs[0].name}' has the markers "
            f"{texts[:12]}, and the classes are {', '.join(specs[first.fold].classes)}. Map one to "
            "the other with `labels`."
        )
    if unscored:
        say(f"Warning: no window has a label for {', '.join(unscored)}, who are not scored.")
    standard = columns["standard"]
    if all(each.figures["bad_windows"] == 1 for each in standard):
        raise BciError(
            "Every labelled window is bad, so there is nothing to score. Find the cause with "
            "`bci check`: it is often the unit."
        )
    if single := [each.session.person for each in standard if "auc" not in each.figures]:
        say(f"Warning: only one class is cued for {', '.join(single)}, so a bias can look good.")
    summary: Json = {
        "version": version("bci-server"),
        "recordings": {
            each.person: checksums(each.runs) for each in sessions if each.condition == "standard"
        },
        "left_out": {reason: list(trials) for reason, trials in left_out.items()},
        "conditions": {name: _condition(found) for name, found in columns.items()},
    }
    if pairwise:
        pairs: Json = defaultdict(dict)
        for each in standard:
            pairs[each.session.fold][each.session.person] = each.figures["trial_accuracy"]
        summary["pairwise"] = dict(pairs)
    return summary


def _condition(sessions: list[_Scores]) -> Json:
    # Only in the pairwise protocol is a person scored more than once.
    repeats: dict[str, list[dict[str, float]]] = defaultdict(list)
    for each in sessions:
        repeats[each.session.person].append(each.figures)
    people = {
        person: {name: float(np.mean(values)) for name, values in _columns(rows).items()}
        for person, rows in repeats.items()
    }
    means = {name: mean_with_interval(v) for name, v in _columns(list(people.values())).items()}
    # Data sets may differ in their classes, as they do in flicker rates.
    classes = list(dict.fromkeys(name for each in sessions for name in each.classes))
    probabilities, truth = [], []
    for each in sessions:
        places = np.array([classes.index(name) for name in each.classes])
        probabilities.append(each.windows.probabilities @ np.eye(len(classes))[places])
        truth.append(places[each.windows.truth])
    pooled, cued = np.concatenate(probabilities), np.concatenate(truth)
    means["ece"] = {"mean": calibration_error(pooled, cued), "people": len(people)}
    for name, count in _POOLED.items():
        if sure := [each.figures for each in sessions if count in each.figures]:
            mean = np.average([f[name] for f in sure], weights=[f[count] for f in sure])
            means[name] = {"mean": float(mean), "people": len(sure)}
    confusion = np.zeros((len(classes), len(classes)), int)
    np.add.at(confusion, (cued, pooled.argmax(axis=1)), 1)
    return {
        "classes": classes,
        "summary": {name: means[name] for name in TITLES if name in means},
        "people": people,
        "confusion": confusion.tolist(),
        "time_course": _time_course(sessions),
    }


def _time_course(sessions: list[_Scores]) -> list[dict[str, float]]:
    """Window accuracy against the seconds from the cue to the window's end."""
    longest = max(each.windows.since_cue.max() for each in sessions)
    width = 0.5 * max(1, np.ceil(2 * longest / _MAX_TIMES))
    bins: dict[float, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for each in sessions:
        times = np.round(each.windows.since_cue / width) * width
        for time, right in zip(times, each.windows.right, strict=True):
            bins[float(time)][each.session.person].append(right)
    return [
        {"time": time} | mean_with_interval([float(np.mean(own)) for own in bins[time].values()])
        for time in sorted(bins)
    ]


def _columns(rows: list[dict[str, float]]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row[name] for row in rows if name in row] for name in names}

"""What to try next, from what a run shows."""

from collections.abc import Iterator

from bci_server.diagnostics.signal import SignalQuality
from bci_server.diagnostics.suitability import suitable_models
from bci_server.models import load_model, shipped_models
from bci_server.report.run import DecodedRun
from bci_server.scoring.scores import Score

ENOUGH_TRIALS = 40  # Fewer can't tell a usable 65% from guessing between two classes.
MUCH_LOSS = 0.01


def advice(run: DecodedRun, found: Score | None, signal: SignalQuality) -> list[str]:
    """The signal comes first, since nothing else helps while it is poor."""
    return [
        *_on_signal(signal),
        *(_on_decoding(run, found) if run.predictions else _on_models(run)),
    ]


def _on_signal(signal: SignalQuality) -> Iterator[str]:
    for problem in signal.tally.problems():
        subject = "The headset was" if problem.startswith("unworn") else "Some channels were often"
        yield f"{subject} {problem}"
    if signal.gaps or signal.timing.loss > MUCH_LOSS:
        yield (
            "Samples were lost, or the recording was paused. If the headset is wireless, bring its "
            "receiver closer, on an extension lead away from USB 3 ports, and charge it."
        )


def _on_models(run: DecodedRun) -> Iterator[str]:
    if run.spec:
        yield run.problem
    specs = {name: load_model(name).spec for name in shipped_models()}
    suited = [each for each in suitable_models(run.recording.layout, specs) if each.works]
    for each in suited:
        yield f"Decode it with `model` {each.model}. {each.summary}"
    if not suited:
        yield "No shipped model suits these channels. If they are misnamed, use `channels`."


def _on_decoding(run: DecodedRun, found: Score | None) -> Iterator[str]:
    if not found:
        counts = run.marker_counts
        if counts.counts and not counts.has_labels:
            yield f"Say which markers are cues with `labels`. They are: {counts.listing()}."
        else:
            yield "Run cued trials, as the console's task does, to learn how accurate this is."
        return
    if not found.beats_chance and found.n_trials < ENOUGH_TRIALS:
        yield (
            f"Record at least {ENOUGH_TRIALS} trials. With {found.n_trials}, guessing alone can "
            f"reach {found.spell(found.luck)}."
        )
    elif not found.beats_chance:
        yield (
            "Check that the channels' names and the labels aren't swapped, and that the cues are "
            "marked on time. If they are right, try another task: none works for everyone."
        )
    if not run.settings.adapt:
        yield "Let the decoder learn from the cues, with `adapt` ftrl, and compare the result."
    if found.beats_chance and found.value < 0.95:
        yield (
            "Train a personal model on this recording, in the console or with `bci finetune`. "
            "Test it on a new one."
        )
    sure = sum(bool(decision["label"]) for decision in run.decisions)
    if found.beats_chance and sure < len(run.decisions) / 2:
        yield (
            "Most decisions were unsure. Act on their `best` where a mistake is cheap, or give "
            "the trials longer."
        )
    if found.beats_chance:
        yield "Steer a program of your own: `bci bridge` turns these results into key presses."

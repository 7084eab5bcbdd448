"""The settings that recordings bring with them: their session's, and the rates that they cue."""

import re
from collections.abc import Sequence

from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings.recording import Recording

_RATE = re.compile(r"(?i)(?:(?:Stimulus|Comment)/)?\s*(\d+(?:[.,]\d+)?)\s*Hz\s*(?:/.*)?")


def settings_for(
    recordings: Sequence[Recording], spec: Spec | None, chosen: Settings
) -> list[Settings]:
    """Each recording's own settings, under those that the user has set."""
    merged = [_under(chosen, recording.settings, spec) for recording in recordings]
    if not spec or not spec.frequencies:
        return merged
    cues = [cued_rates([each], spec, own) for each, own in zip(recordings, merged, strict=True)]
    cued = [set(each.values()) for each in cues]

    def on_screen(recording: Recording, own: set[float]) -> set[float]:
        if recording.settings:  # A session's rates owe nothing to another's.
            return own
        if len(own) < 2:  # Some studies keep a file for each target.
            return set().union(*cued)
        # A short run may not cue every target.
        return max((other for other in cued if own <= other), key=len)

    return [
        with_rates(merged[index], spec, cues[index], on_screen(recording, cued[index]))
        for index, recording in enumerate(recordings)
    ]


def cued_rates(recordings: Sequence[Recording], spec: Spec, settings: Settings) -> dict[str, float]:
    """The markers that name a flicker rate, as `6.66Hz` does, or that a label maps to one."""
    texts = {marker.text for each in recordings for marker in each.markers}
    names = {text: text for text in texts if text.partition("/")[0] not in settings.labels}
    found = ((text, _RATE.fullmatch(name)) for text, name in (names | settings.labels).items())
    rates = {text: float(match[1].replace(",", ".")) for text, match in found if match}
    bands = spec.preprocessing.bands
    low, high = min(band[0] for band in bands), max(band[1] for band in bands)
    # Beyond the model's band, it is more likely a note on the mains or a filter.
    return {text: rate for text, rate in rates.items() if low <= rate <= high}


def with_rates(
    settings: Settings, spec: Spec, cues: dict[str, float], rates: set[float]
) -> Settings:
    """Listen for these rates, unless others were set, and take their cues in any spelling."""
    if not settings.frequencies and not rates <= set(spec.frequencies):
        settings = settings.model_copy(update={"frequencies": tuple(sorted(rates))})
    decoded = settings.frequencies or spec.frequencies
    names = {text: f"{rate:g}Hz" for text, rate in cues.items() if rate in decoded}
    labels = {text: name for text, name in names.items() if text.partition("/")[0] != name}
    return settings.model_copy(update={"labels": labels | settings.labels}) if labels else settings


def _under(chosen: Settings, recorded: Settings | None, spec: Spec | None) -> Settings:
    if not recorded:
        return chosen
    changes = {name: getattr(chosen, name) for name in chosen.model_fields_set}
    if spec and not spec.frequencies:  # The session may have run a model of another kind.
        labels = {text: name for text, name in recorded.labels.items() if name in spec.classes}
        changes = {"frequencies": None, "labels": labels} | changes
    return recorded.model_copy(update=changes)

"""What each column of a table holds, and what its title says, whichever program wrote it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from bci_server.pipeline.clock.rate import usual_rate
from bci_server.pipeline.electrodes.channels import canonical, position
from bci_server.recordings.recording import ReadError
from bci_server.recordings.tables.cells import Table, is_number
from bci_server.sources.base import SourceOptions
from bci_server.sources.units import microvolts

_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\b(?:sampling|srate|sfreq|fs)\b|^time:)"
    r"(?:[\W_]|in|(?P<before>k?)hz|eeg)*(?P<number>\d+(?:[.,]\d+)?) *(?P<after>k?)",
    re.IGNORECASE,
)
_TITLE_UNIT = re.compile(r"\bunits?\W+(\w+)", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r"(.+?)(?:\s*[(\[]\s*|[_/]|\s+in\s+|\s+)([^\s()\[\]_/]+)\s*[)\]]?")
_TIME = re.compile(
    r"(?:(?:lsl|unix|original)[ _]?)?(?:time[ _]?(?:stamp)?s?|t|sec(?:ond)?s?)"
    r"(?::.*hz|[ _(\[]*(?P<unit>s|sec|seconds|ms|[u\xb5\u03bc]s)[)\]]?)?",
    re.IGNORECASE,
)
_ANY_STAMP = re.compile(r"time[ _]?stamp", re.IGNORECASE)
_COUNTER = re.compile(
    r"(eeg\.|(sample|pack(et|age))[ _]?)?(counter|cnt)"
    r"|(sample|pack(et|age))[ _]?(index|idx|id|num(ber)?|count)",
    re.IGNORECASE,
)
_SECONDS = {"s": 1.0, "m": 1e-3}
_MARKS = re.compile(r"(marker|label|annotation|class|condition|event|trigger|element)s?", re.I)
# EmotivPRO's and Mind Monitor's EEG, among many other columns.
_PREFIXED = re.compile(r"EEG\.|RAW[_ ]", re.IGNORECASE)
_EMOTIV_NAMES = re.compile(r"\blabels:([^,;\n]+)")
_UNICORN_RATE = 250.0
_UNICORN_COUNTERS = (14, 15)  # Its Recorder's versions differ, and BrainFlow has the second.
_MUSE_RATE = 256.0
_MUSE_SITES = {"TP9", "AF7", "AF8", "TP10"}
_BRAINFLOW_RATES = {
    7: (256.0, 250.0),  # Muse 2016, Enophone
    8: (256.0, 250.0),  # Muse 2 and S, BrainBit
    12: (256.0, 250.0),  # Crown, Notion
    15: (200.0,),  # Ganglion
    19: (_UNICORN_RATE,),
    24: (250.0, 1000.0),  # Cyton, by its dongle or by Wi-Fi
    29: (250.0,),  # Galea
    32: (125.0, 250.0, 1000.0),  # Cyton with a Daisy, the synthetic board, a Daisy by Wi-Fi
}
"""The rates of the usual boards, by the number of columns that BrainFlow writes for them."""
_BRAINFLOW_UNICORN, _BRAINFLOW_GALEA = 19, 29


@dataclass(frozen=True)
class Columns:
    labels: tuple[str, ...]
    types: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    device: str | None = None
    """The device profile that the user gave, or that the layout gives away."""
    time: int | None = None
    """The column of timestamps."""
    time_unit: float | None = None
    """In seconds, if it is stated."""
    counter: int | None = None
    """The column in which the device counts its packets."""
    rates: tuple[float, ...] = ()
    """The rates of the devices that write this layout."""
    note: str = ""
    """What had to be assumed, for the user to read."""


def describe(table: Table, options: SourceOptions) -> tuple[Table, Columns]:
    """The table, with what its program's habits add to it, and its columns."""
    emotiv = _EMOTIV_NAMES.search(table.title)
    if emotiv and not table.header and len(emotiv[1].split()) == table.width:
        table = replace(table, header=emotiv[1].split())
    device = options.device or _device(table)
    if table.header:
        columns = _named(table, table.header, sites_only=bool(emotiv))
    elif _device(table) == "openbci":
        # Up to the GUI's version 4, and from an SD card: a counter, the EEG, and then other
        # sensors, which a card's rows have only now and then.
        count = _openbci_channels(table)
        columns = Columns(_padded(("-", *[""] * count), table.width), counter=_counter(table, [0]))
        table = replace(table, required=1 + count) if _is_from_card(table) else table
    elif _is_brainflows(table) and len(options.channels or ()) != table.width:
        columns = _brainflow(table, device, len(options.channels or ()))
    else:
        counters = _UNICORN_COUNTERS if device == "unicorn" else ()
        columns = Columns(("",) * table.width, counter=_counter(table, counters))
    return table, replace(columns, device=columns.device or device)


def stated_rate(table: Table, device: str | None) -> float | None:
    """From the title, OpenViBE's first header cell, a column of its own, or the device."""
    if interval := _title_number(table, r"sampling ?interval ?[(\[]ms[)\]]"):
        return usual_rate(1000 / interval, 0.001) or 1000 / interval
    header = table.header or [""]
    columns = (f"{name} {cell}" for name, cell in zip(header, table.head[0], strict=False))
    for text in (*table.title.splitlines(), header[0], *columns):
        if found := _RATE.search(text):
            if found["before"] or found["after"]:
                return 1000 * float(found["number"].replace(",", "."))
            # No EEG runs at 1.000 Hz, so that mark separates thousands.
            number = re.sub(r"^(\d\d?)[.,](\d{3})$", r"\1\2", found["number"])
            return float(number.replace(",", ".")) or None
    return _UNICORN_RATE if device == "unicorn" else None


def device_rates(columns: Columns, ch_names: Iterable[str]) -> tuple[float, ...]:
    """The rates that the device may have, as far as the layout or the electrodes tell it."""
    is_muse = set(map(canonical, ch_names)) == _MUSE_SITES or columns.device == "muse"
    return (
        (_MUSE_RATE,)
        if is_muse and _MUSE_RATE in (columns.rates or (_MUSE_RATE,))
        else columns.rates
    )


def counts_per_microvolt(table: Table) -> float | None:
    """The scale in the title of Nihon Kohden's and BESA's text."""
    return _title_number(table, "bins/[u\xb5]V")


def _title_number(table: Table, name: str) -> float | None:
    found = re.search(rf"{name}\W*(\d+(?:[.,]\d+)?)", table.title, re.IGNORECASE)
    return (float(found[1].replace(",", ".")) or None) if found else None


def _device(table: Table) -> str | None:
    if re.search(r"openbci|\bobci\b", table.title, re.IGNORECASE):
        return "openbci"
    names = {name.lower() for name in table.header or ()}
    has_status = names & {"validation indicator", "valid"}
    if ("eeg 8" in names and has_status) or table.path.name.lower().startswith("unicornr"):
        return "unicorn"
    return None


def _named(table: Table, header: list[str], sites_only: bool) -> Columns:
    """With `sites_only`, no column is EEG unless it is named after a site."""
    sites_only |= any(_PREFIXED.match(name) and position(name) is not None for name in header)
    numbered = [bool(_device(table)) and name.upper().startswith(("EXG", "EEG")) for name in header]
    stated = next(filter(microvolts, _TITLE_UNIT.findall(table.title)), "")
    if sites_only or counts_per_microvolt(table):
        stated = stated or "uV"
    columns = []
    for column, (name, cell) in enumerate(zip(header, table.head[0], strict=False)):
        label, unit = _split_unit(name or "-")
        if _PREFIXED.match(label) and position(label) is not None:
            label = canonical(label)
        other = (
            not is_number(cell)
            or bool(_TIME.fullmatch(name) or _ANY_STAMP.search(name) or _COUNTER.fullmatch(name))
            or (any(numbered) and not numbered[column])
            or (sites_only and position(label) is None)
        )
        kind = "trigger" if _MARKS.fullmatch(name) else "misc" * other
        under = table.units[column] if table.units and microvolts(table.units[column]) else ""
        columns.append((label, kind, unit or under or stated))
    labels, types, units = zip(*columns, strict=True)
    counter = _counter(table, (i for i, name in enumerate(header) if _COUNTER.fullmatch(name)))

    times = {i: found for i, name in enumerate(header) if (found := _TIME.fullmatch(name))}
    if not times:
        return Columns(labels, types, units, counter=counter)
    # Some programs number the rows under the name of a timestamp, and keep the time in another.
    time = min(times, key=lambda column: set(_steps(table, column)) == {1})
    unit = times[time]["unit"]
    seconds = _SECONDS.get(unit[0].lower(), 1e-6) if unit else None
    return Columns(labels, types, units, time=time, time_unit=seconds, counter=counter)


def _split_unit(name: str) -> tuple[str, str]:
    """`C3 (mV)`, `C3_uV` or `C3 in microvolts`."""
    found = _NAME_AND_UNIT.fullmatch(name)
    if found and found[2][-1].isalpha() and microvolts(found[2]):
        return found[1], found[2]
    return name, ""


def _counter(table: Table, candidates: Iterable[int]) -> int | None:
    """The first of these columns that really counts: mostly up by one, or by two."""
    for column in (column for column in candidates if column < table.width):
        changes = [step in (1, 2) for step in _steps(table, column) if step]
        if sum(changes) > 0.6 * len(changes):
            return column
    return None


def _steps(table: Table, column: int) -> list[int]:
    """From each of the first rows to the next, if the column holds only whole numbers."""
    found = [re.fullmatch(r"(\d{1,18})([.,]0*)?", row[column]) for row in table.head]
    numbers = [int(cell[1]) for cell in found if cell]
    return [after - before for before, after in pairwise(numbers)] if all(found) else []


def _is_from_card(table: Table) -> bool:
    return "sd convert" in table.title.lower()


def _openbci_channels(table: Table) -> int:
    if stated := _title_number(table, "channels"):
        return int(stated)
    others = 1 if _is_from_card(table) else 4  # The counter, and three of the accelerometer.
    return next((count for count in (16, 8) if count + others <= table.width), 4)


def _is_brainflows(table: Table) -> bool:
    """BrainFlow writes a counter, the EEG, other sensors, the Unix time and the marker."""
    stamp = table.head[0][table.width - 2]
    return table.width >= 4 and bool(re.fullmatch(r"[12]\d{9}[.,]\d+", stamp))


def _brainflow(table: Table, device: str | None, n_names: int) -> Columns:
    width, note = table.width, ""
    if width == _BRAINFLOW_UNICORN and device in (None, "unicorn"):
        device, labels = "unicorn", tuple(f"EEG {n}" for n in range(1, 9))
        counter = _counter(table, _UNICORN_COUNTERS)
    elif n_names:
        first = 9 if width == _BRAINFLOW_GALEA else 1  # A Galea's muscle and eye channels lead.
        count = min(n_names, width - 2 - first)
        labels, counter = ("-",) * first + ("",) * count, _counter(table, [0])
        if width == _BRAINFLOW_GALEA or width not in _BRAINFLOW_RATES:
            note = (
                f"'{table.path.name}' seems to be BrainFlow's, so columns {first + 1} to "
                f"{first + count} are read as the EEG. If they aren't, give `channels` a name "
                "for every column ('-' skips one)."
            )
    else:
        raise ReadError(
            "it seems to be BrainFlow's, which doesn't say which columns are EEG. Name the "
            "board's EEG channels, in order, with `channels`"
        )
    return Columns(
        labels=(*_padded(labels, width - 1), "Marker"),
        units=("uV",) * width,
        device=device,
        time=width - 2,
        time_unit=1.0,
        counter=counter,
        rates=_BRAINFLOW_RATES.get(width, ()),
        note=note,
    )


def _padded(labels: tuple[str, ...], width: int) -> tuple[str, ...]:
    return (*labels, *"-" * width)[:width]

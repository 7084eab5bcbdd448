"""Measures every channel at every step, with no model: its faults and its band powers."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite

import numpy as np

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Status
from bci_server.pipeline.frontend import Break, Frontend
from bci_server.pipeline.measures import Bands
from bci_server.pipeline.sites import read_sites
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array, Chunk, Layout
from bci_server.pipeline.timing import Note, Timing
from bci_server.pipeline.window import Window

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
"""In Hz, each from its lower edge to just under its upper one."""
WINDOW, STEP, MAX_STEP = 1.0, 0.5, 30.0
MAX_CHANNELS = 512


def band_powers(signal: Array, sfreq: float) -> Array:
    """(n_channels, n_samples) to (n_bands, n_channels), from one Hann-tapered periodogram."""
    size = signal.shape[1]
    taper = np.hanning(size + 1)[:-1]
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=float)
    power = np.abs(np.fft.rfft(centred * taper)) ** 2 * 2 / (size * taper @ taper)
    # A measured rate is never quite round, and must not tip a bin over a band's edge.
    frequencies = np.fft.rfftfreq(size, 1 / sfreq).round()
    within = [(low <= frequencies) & (frequencies < high) for low, high in BANDS.values()]
    powers: Array = within @ power.T
    return powers


class Meter:
    """Cuts windows of its own, so that it never waits for a model's marker."""

    def __init__(self, layout: Layout, step: float | None = None, bands: bool = True) -> None:
        if step and step > MAX_STEP:
            raise BciError(f"A step of {step:g} s is too long. Give at most {MAX_STEP:g} s.")
        self._step, self._bands = step or STEP, bands
        self._frontend = self._new_frontend(layout)
        self.layout, self._names = layout, _names(layout)
        self._window: Window | None = None
        self._origin: float | None = 0.0
        """Seconds from the source's first sample to the frontend's; None until it has a window."""

    @property
    def samples_needed(self) -> int:
        return self._frontend.samples_needed

    @property
    def due(self) -> float:
        return self._frontend.due

    @property
    def timing(self) -> Timing:
        return self._frontend.timing

    @property
    def channel_faults(self) -> dict[str, list[str]]:
        """Each channel, with its faults in the newest window."""
        reasons = self._window.reasons if self._window else {}
        return {
            name: [fault for fault, names in reasons.items() if name in names]
            for name in self._names
        }

    def restart(self, layout: Layout | None = None) -> None:
        """Begin again after a stall, with whatever channels the source has now."""
        layout = layout or self.layout
        if len(layout.ch_names) == len(self._names):
            self._frontend.restart(_by_row(layout))
        else:
            self._frontend, self._origin = self._new_frontend(layout), None
        self.layout, self._names = layout, _names(layout)

    def stream(self, chunk: Chunk, seq: int = 0) -> Iterator[Bands | Status]:
        for output in self._frontend.stream(chunk):
            if isinstance(output, Window):
                self._window = self._in_source_terms(output)
                if self._bands:
                    yield self._measure(self._window, self._frontend.unfiltered(output), seq)
            elif isinstance(output, Break):
                news = f"Timestamps jumped by {output.seconds:+.3f} s."
                yield Status(type="status", seq=seq, state="gap", message=news)
            elif isinstance(output, Note):
                status = Status(type="status", seq=seq, state=output.state, message=output.message)
                yield status if output.count is None else status | {"count": output.count}

    def _new_frontend(self, layout: Layout) -> Frontend:
        if len(layout.ch_names) > MAX_CHANNELS:
            raise BciError(
                f"'{layout.name}' has {len(layout.ch_names)} channels, and at most {MAX_CHANNELS} "
                "can be measured. Keep some of them with --channels."
            )
        # At the source's own rate where that is possible, so that windows fall on its samples.
        sfreq, layout = layout.sfreq if 100 <= layout.sfreq <= 2048 else 500, _by_row(layout)
        preprocessing = Preprocessing(
            channels=layout.ch_names, sfreq=sfreq, bands=((1, 45),), window=WINDOW
        )
        return Frontend(preprocessing, layout, self._step)

    def _in_source_terms(self, window: Window) -> Window:
        """With the channels' names, and with times that go on when the frontend is a new one."""
        if self._origin is None:
            last = self._window
            end = last.end + max(WINDOW, window.lsl_time - last.lsl_time) if last else window.end
            self._origin = end - window.end
        start, end = (round(self._origin + time, 6) for time in (window.start, window.end))
        reasons = {
            fault: [self._names[int(row)] for row in rows] for fault, rows in window.reasons.items()
        }
        return replace(window, start=start, end=end, reasons=reasons)

    def _measure(self, window: Window, signal: Array, seq: int) -> Bands:
        powers = band_powers(signal, self._frontend.sfreq)
        with np.errstate(invalid="ignore"):  # A flat channel has no shares.
            shares = powers / powers.sum(axis=0)
        return Bands(
            type="bands",
            seq=seq,
            start=window.start,
            end=window.end,
            lsl_time=window.lsl_time,
            absolute=self._by_name(powers),
            relative=self._by_name(shares),
            quality=window.quality,
            reasons=window.reasons,
        )

    def _by_name(self, values: Array) -> dict[str, dict[str, float | None]]:
        return {
            band: {
                name: float(f"{value:.5g}") if isfinite(value) else None
                for name, value in zip(self._names, row, strict=True)
            }
            for band, row in zip(BANDS, values.tolist(), strict=True)
        }


def _by_row(layout: Layout) -> Layout:
    """Channels named by their row, so that a frontend takes each as it is, whatever its site."""
    return replace(layout, ch_names=tuple(map(str, range(len(layout.ch_names)))))


def _names(layout: Layout) -> list[str]:
    """Each channel's site, or its own name if it is bipolar. A repeat is told apart by its row."""
    sites, names = read_sites(layout.ch_names), list[str]()
    for row, (own, site) in enumerate(zip(layout.ch_names, sites.names, strict=True)):
        name = own if sites.bipolar[row] else site
        names.append(f"{name}#{row + 1}" if name in names else name)
    return names

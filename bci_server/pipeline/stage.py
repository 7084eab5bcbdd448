"""What every paradigm and detector implements, so that the pipeline needn't know which it has."""

from collections.abc import Iterable

from bci_server.pipeline.data import Array, Decoded, Marker, RawBlock, RawWindow, Window
from bci_server.pipeline.events import Event


class Stage:
    """Hears markers and windows, and gives events. A stage overrides only what it needs."""

    def adopt(self, ch_names: tuple[str, ...], sfreq: float) -> None:
        """A source's channels and rate, before its signal. Raises `BciError` if they won't do."""

    def on_marker(self, marker: Marker) -> Iterable[Event]:
        """A marker, in order with the windows. Its time is in the seconds of `Window.start`."""
        return ()

    def on_expired(self, marker: Marker) -> Iterable[Event]:
        """A marker that has no signal. Its time is still on the source's clock."""
        return ()

    def on_prediction(self, decoded: Decoded, window: Window) -> Iterable[Event]:
        """A window of the model's channels, whose prediction has just been published."""
        return ()

    def on_interim(self, window: Window) -> Iterable[Event]:
        """A usable window between two steps, which the paradigm asked for. It has no prediction."""
        return ()

    def on_raw_window(self, window: RawWindow, seq: int) -> Iterable[Event]:
        """A window of every channel, unfiltered. `seq` is the newest prediction's number."""
        return ()

    def on_raw_block(self, block: RawBlock, seq: int) -> Iterable[Event]:
        """The samples that follow the last block's, unless interrupted. Only with `switches`."""
        return ()

    def on_presence(self, worn: bool) -> None:
        """The headset was put on or taken off. A session starts as worn."""

    def interrupt(self) -> None:
        """The signal broke, so the next window doesn't follow on from the last."""

    def finish(self) -> Iterable[Event]:
        """The signal has ended or stalled: answer whatever is still open."""
        return ()

    def rewind(self) -> None:
        """The same person's next recording begins, and time counts from 0 again."""

    def snapshot(self) -> dict[str, Array]:
        """What it has learnt about the user, under keys that no other stage uses."""
        return {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """Take up its own keys of a snapshot. Raises `BciError` if they are damaged."""

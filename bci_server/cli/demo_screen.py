"""What `bci demo` prints: each prediction beside the cue that the person had."""

from collections import deque
from dataclasses import dataclass
from statistics import fmean

from rich.console import Console
from rich.text import Text

from bci_server.cli.lines import describe, printable, with_flags
from bci_server.demo.shows import Show
from bci_server.pipeline.adaptation.labels import Labels
from bci_server.pipeline.data import Chunk, Marker
from bci_server.pipeline.events import Event, Prediction, Selection
from bci_server.pipeline.model.spec import Spec

_BAR = 16
_ROUND = 12  # Flashes: six rows and six columns.


@dataclass(frozen=True)
class _Span:
    start: float
    end: float
    marker: str | None


class Screen:
    """In colour on a terminal; plain lines when piped."""

    def __init__(self, show: Show, spec: Spec) -> None:
        self.ending = False
        """Once the signal is over, its stalling is no news."""
        self._show, self._model = show, spec.name
        self._console = Console(highlight=False, soft_wrap=True)
        self._labels = Labels(spec.classes, show.labels, spec.trial)
        self._coming: deque[Marker] = deque()
        self._letter = ""
        self._spelt: dict[int, str] = {}
        """Each selection's symbol, by its `seq`."""
        self._flashes: list[tuple[bool, float]] = []
        self._chosen = self._held = False
        self._agreed = self._cued = 0

    def welcome(self, url: str, console_link: str, session: str) -> None:
        for line in self._show.about:
            self._console.print(Text(printable(with_flags(line))))
        self._console.print(
            Text(f"'{printable(self._model)}' decodes the LSL stream with no calibration.\n"),
            Text(f"Console  {console_link}", "bold"),
            Text(f"Events   {url.replace('http', 'ws', 1)}/api/v1/sessions/{session}/events"),
            Text("Press Ctrl-C to stop.\n"),
            sep="\n",
            soft_wrap=True,  # A link that is broken over two lines can't be opened.
        )
        if self._show.volunteer:
            self._line(Text(" person sits still, and the first cue comes in three seconds."))

    def sent(self, item: Chunk | Marker) -> None:
        """Called by the sender's thread."""
        if isinstance(item, Marker):
            self._coming.append(item)

    def show(self, event: Event) -> None:
        self._note_attention()
        if event["type"] == "prediction" and not self._held:
            self._prediction(event)
        elif event["type"] == "selection":
            self._selection(event)
        elif event["type"] == "revision":
            self._spelt[event["selection"]] = event["symbol"]
            self._line(Text(describe(event), "cyan"))
        elif event["type"] in ("command", "decision"):
            self._line(Text(describe(event), "bold cyan"))
        elif event["type"] == "status":
            routine = event["state"] in ("waiting", "running", "closed") or self.ending
            if not routine:
                self._line(Text(describe(event), "yellow"))

    def handed_over(self) -> None:
        self._console.print("\nThis session has ended. The console can start another.")

    def farewell(self) -> None:
        if self._cued:
            whose = "simulated windows" if self._show.simulated else "windows"
            self._console.print(f"\n{self._agreed} of {self._cued} {whose} matched their cue.")

    def _note_attention(self) -> None:
        volunteer = self._show.volunteer
        if volunteer and volunteer.attention.held != self._held:
            self._held, self._letter = not self._held, ""
            news = "attends to your page or program" if self._held else "goes on with the cues"
            self._line(Text(f" person {news}.", "bold"))

    def _prediction(self, event: Prediction) -> None:
        self._catch_up(event["start"] + 0.01 if event["marker"] else event["end"] - 0.01)
        cue = self._labels.of(_Span(event["start"], event["end"], event["marker"]))
        if self._letter and cue and "target" in event["probabilities"]:
            self._flash(event, cue.label)
            return
        label, probability = event["label"], event["probabilities"][event["label"]]
        if cue:
            self._cued += 1
            self._agreed += cue.label == label
            shown, verdict = f"cue {cue.label}", "  match" if cue.label == label else "  miss"
            style = "green" if cue.label == label else "red"
        elif self._show.volunteer and not event["marker"]:
            return  # Between trials the person does nothing that the model could name.
        else:
            shown, verdict, style = "not in a trial", "", "dim"
        line = f"{event['end']:8.2f} s  {shown:<16} predicted {label:<10} {probability:.2f}"
        line = printable(line) + self._bar(probability) + verdict
        if event["quality"] == "bad":
            line += f"  bad signal: {', '.join(event['reasons'])}"
        self._line(Text(line, style))

    def _flash(self, event: Prediction, label: str) -> None:
        """Eight flashes a second can't be read, so each round is one line."""
        self._flashes.append((label == "target", event["probabilities"]["target"]))
        if self._chosen or len(self._flashes) % _ROUND:
            return
        its, others = (
            fmean([p for lit, p in self._flashes if lit == wanted] or [0])
            for wanted in (True, False)
        )
        line = (
            f"{event['end']:8.2f} s  cue {self._letter}  predicted target: "
            f"{its:.2f} for its flashes, {others:.2f} for the others"
        )
        self._line(Text(printable(line) + self._bar(its)))

    def _selection(self, event: Selection) -> None:
        self._chosen = True
        if self._show.volunteer:
            self._show.volunteer.selected.set()
        self._spelt[event["seq"]] = event["symbol"] if event["response"] else ""
        text = "".join(self._spelt.values())[-40:]
        news = printable(f"cue {self._letter}, " * bool(self._letter) + f"spelt so far: {text}")
        self._line(Text(f"{describe(event)}  {news}", "bold cyan"))

    def _catch_up(self, until: float) -> None:
        while self._coming and self._coming[0].time < until:
            marker = self._coming.popleft()
            self._labels.add(marker)
            if marker.text.startswith("select/"):
                self._letter = marker.text.removeprefix("select/")
                self._flashes, self._chosen = [], False

    def _bar(self, probability: float) -> str:
        if not self._console.is_terminal or self._console.options.ascii_only:
            return ""
        return " " + ("\u2588" * round(_BAR * probability)).ljust(_BAR, "\u00b7")

    def _line(self, text: Text) -> None:
        self._console.print(Text.assemble(("simulated" * self._show.simulated, "dim"), text))

"""`bci demo`: a server, a person over real LSL, and a client, all in one command."""

import gc
import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_server.cli import options as opt
from bci_server.cli.signals import stop_on_signals
from bci_server.cli.stderr import unblocked_stderr
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.demo.shows import Show
    from bci_server.pipeline.data import Chunk, Marker
    from bci_server.pipeline.model.model import Model
    from bci_server.sessions.config import ServerConfig
    from bci_server.sources.base import SourceOptions


@unblocked_stderr()
@opt.source_flags(without=("markers",))
def demo(
    file: Annotated[
        Path | None, typer.Argument(help="A recording to play instead.", metavar="FILE")
    ] = None,
    model: opt.ModelName = "motor-imagery",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    host: Annotated[str | None, typer.Option(help="As for `bci serve`.")] = None,
    token: Annotated[
        str | None, typer.Option(envvar="BCI_TOKEN", help="As for `bci serve`.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="As for `bci serve`.", metavar="FILE")] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Don't open the web console.")
    ] = False,
    physionet: Annotated[
        int | None,
        typer.Option(min=1, max=109, metavar="N", help="Fetch and play this real person instead."),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(help="FILE's markers that are cues.", metavar="T1=left,...")
    ] = None,
    recordings: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Where the console keeps recordings.", metavar="DIR"),
    ] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(help="Your web app's origin, such as http://localhost:5173.")
    ] = None,
    *,
    source_options: "SourceOptions",
) -> None:
    """Decode a simulated person live, with no hardware and no download."""
    stop_on_signals()
    with suppress(KeyboardInterrupt):
        print("Starting the demo. This takes a few seconds.", flush=True)
        from bci_server.demo import shows as demo_shows
        from bci_server.models import load_model, shipped_models
        from bci_server.sessions.config import load_config
        from bci_server.sources.lsl.library import keep_local

        keep_local()
        logging.getLogger("bci_server").setLevel(logging.ERROR)  # The screen tells the rest.
        loaded = load_model(model)
        if file and physionet:
            raise BciError("Give either a FILE or --physionet, not both.")
        if file:
            show = demo_shows.recorded(
                file, source_options, opt.pairs(labels, "--labels"), loaded.spec
            )
        elif physionet:
            show = demo_shows.physionet(physionet, loaded.spec)
        else:
            show = demo_shows.simulated(loaded.spec)
        path = None if model in shipped_models() else Path(model).resolve()
        settings = load_config(
            config,
            host=host,
            token=token,
            port=port,
            recordings=recordings,
            allow_origins=allow_origin or None,
            models=path and [path.parent],
        )
        _run(show, path.name if path else model, loaded, settings, browser=not no_browser)


def _run(show: "Show", name: str, model: "Model", config: "ServerConfig", browser: bool) -> None:
    from bci_server.api.server import Server
    from bci_server.cli.demo_screen import Screen
    from bci_server.client import Client
    from bci_server.replay.outlet import Replay
    from bci_server.sessions.reader import Reader

    screen, stop, volunteer = Screen(show, model.spec), threading.Event(), show.volunteer
    with (
        Server(config, routers=[volunteer.router] if volunteer else [], resumes=False) as server,
        Client(
            server.url, token=config.token.get_secret_value() if config.token else None
        ) as client,
        # The port keeps apart the streams of two demos on one computer.
        Replay(
            show.layout,
            name=f"{show.layout.name} :{server.url.rpartition(':')[2]}",
            markers=show.markers,
        ) as outlets,
        ThreadPoolExecutor(1) as sender,
        ExitStack() as cleanup,
    ):
        if volunteer:
            volunteer.join(server.manager, outlets)
        source = {"type": "lsl", "name": outlets.name, "source_id": outlets.source_id}
        speller = {"grid": "text"} if volunteer else {}  # A recording has the usual grid.
        session = client.start(name, source, labels=show.labels, evidence=True, speller=speller)
        gc.freeze()  # Else full collections walk every module, which slows windows and the exit.
        screen.welcome(server.url, server.console_link, session)
        if browser:
            cleanup.enter_context(_browser_at(server.console_link))

        def watched() -> Iterator["Chunk | Marker"]:
            for item in show.items:
                screen.sent(item)
                yield item
            screen.ending = True

        def send() -> None:
            try:
                outlets.play(watched(), stop=stop)
            finally:
                server.manager.close()

        sending = sender.submit(send)
        try:
            with closing(client.events(session)) as events:
                for event in events:
                    if event["type"] == "status" and event["state"] == "failed":
                        raise BciError(event["message"])
                    if event["type"] != "bands":
                        screen.show(event)
            if not screen.ending and not sending.done():
                screen.handed_over()
            while not sending.done():
                time.sleep(0.2)  # Unlike waiting for a thread, Ctrl-C interrupts it everywhere.
        finally:
            server.manager.close()
            # liblsl logs an error if an outlet goes before its inlet does.
            for thread in threading.enumerate():
                if isinstance(thread, Reader) or thread.name == "markers":
                    thread.join(2.0)
            stop.set()
            screen.farewell()
        sending.result()


@contextmanager
def _browser_at(link: str) -> Iterator[None]:
    import webbrowser

    def browse(url: str) -> None:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    with ExitStack() as cleanup:
        if sys.platform in ("win32", "darwin"):
            browse(link)
        # With no desktop, Python would start a text browser over the demo's own output.
        elif any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            # Every account can read a browser's command line, so the link goes in a private page.
            # That is in the home folder, since a snap's browser can't read /tmp or hidden folders.
            with suppress(OSError):  # The printed link will do.
                folder = tempfile.TemporaryDirectory(prefix="bci-demo-", dir=Path.home())
                page = Path(cleanup.enter_context(folder), "console.html")
                page.write_text(f'<meta http-equiv="refresh" content="0; url={link}">', "utf-8")
                browse(page.as_uri())
        yield

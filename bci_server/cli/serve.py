"""`bci serve`."""

import gc
import logging
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bci_server.cli.options import CHANNELS_HELP, LAN_HELP, PORT_HELP, given, items
from bci_server.cli.signals import stop_on_signals
from bci_server.cli.stderr import unblocked_stderr
from bci_server.errors import BciError

if TYPE_CHECKING:
    from bci_server.api.server import Server
    from bci_server.sessions.config import ServerConfig


def _in(panel: str, help: str, metavar: str, **more: Any) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel=panel, **more)


@unblocked_stderr()
def serve(
    host: Annotated[
        str | None, Option(help="Beyond loopback, it needs a token.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="0 takes a free one.", show_default="8000")] = None,
    recordings: Annotated[
        Path | None,
        Option(
            file_okay=False,
            help="The only folder that replays read and recordings write.",
            metavar="DIR",
        ),
    ] = None,
    models: Annotated[
        list[Path] | None,
        Option(
            exists=True,
            file_okay=False,
            help="A folder of models that requests may name.",
            metavar="DIR",
        ),
    ] = None,
    profiles: Annotated[
        Path | None, Option(file_okay=False, help="Where user profiles are kept.", metavar="DIR")
    ] = None,
    config: Annotated[
        Path | None,
        Option(
            help="A TOML file of these options, limits and unattended sessions.", metavar="FILE"
        ),
    ] = None,
    allow_origin: Annotated[
        list[str] | None, Option(help="Your web app's origin, such as http://localhost:5173.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, Option(help="Another name that clients call this server by.")
    ] = None,
    token: Annotated[
        str | None, Option(envvar="BCI_TOKEN", help="A secret that every client must send.")
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(help="A PEM certificate, to serve HTTPS.", metavar="FILE")
    ] = None,
    tls_key: Annotated[
        Path | None, Option(help="The certificate's PEM key.", metavar="FILE")
    ] = None,
    verbose: Annotated[bool, Option(help="Also log gaps, skips and expired markers.")] = False,
    headset: Annotated[
        str | None, _in("Headset", "Run `bci headset` too, and again if it crashes.", "BOARD")
    ] = None,
    headset_port: Annotated[str | None, _in("Headset", PORT_HELP, "PORT")] = None,
    headset_channels: Annotated[str | None, _in("Headset", CHANNELS_HELP, "O1,O2,-,...")] = None,
    lan: Annotated[bool, Option("--lan", help=LAN_HELP, rich_help_panel="Headset")] = False,
    model: Annotated[
        str | None, _in("Headset", "Decode it at once, in a session called `headset`.", "NAME")
    ] = None,
    cluster: Annotated[
        str | None,
        _in(
            "Cluster", "Join other servers through NATS.", "nats://HOST:PORT", envvar="BCI_CLUSTER"
        ),
    ] = None,
    site: Annotated[
        str | None, _in("Cluster", "Where this server is. By default its host name.", "NAME")
    ] = None,
) -> None:
    """Run the server: the web console, the REST API and the WebSockets."""
    stop_on_signals()
    logging.captureWarnings(True)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    log = logging.getLogger("bci_server")
    log.setLevel(logging.DEBUG if verbose else logging.INFO)

    if not headset and (headset_port or headset_channels or lan or model):
        raise BciError(
            "--model, --lan, --headset-port and --headset-channels need --headset BOARD."
        )

    with suppress(KeyboardInterrupt), ExitStack() as running:
        from bci_server.sessions.config import load_config

        settings = load_config(
            config, host=host, port=port, recordings=recordings, models=models or None,
            profiles=profiles, allow_origins=allow_origin or None, allow_hosts=allow_host or None,
            token=token, tls_cert=tls_cert, tls_key=tls_key,
            cluster=given({"url": cluster, "site": site}) or None,
        )  # fmt: skip
        if headset:
            from bci_server.headset.child import HeadsetProcess

            child = HeadsetProcess(headset, headset_port, items(headset_channels), lan)
            if model:
                sessions = settings.sessions | {"headset": child.request(model)}
                settings = settings.model_copy(update={"sessions": sessions})
            running.enter_context(child)
        with _server(settings) as server:
            gc.freeze()  # Else a full collection walks every module, and delays a window.
            log.info("Serving on %s with recordings in %s", server.url, settings.recordings)
            log.info("Open the console at %s", server.console_link)
            if not settings.loopback and not settings.tls_cert:
                log.warning("Without --tls-cert, EEG and the token cross the network unencrypted.")
            while True:
                time.sleep(0.25)  # On Windows, only Ctrl-C cuts a sleep short.


def _server(settings: "ServerConfig") -> "Server":
    from bci_server.api.server import Server

    if settings.cluster is None:
        return Server(settings)
    try:
        from bci_server.cluster.server import ClusterServer
    except ModuleNotFoundError:
        raise BciError('A cluster needs nats-py. Install it: pip install ".[cluster]"') from None
    return ClusterServer(settings)

"""Act on what the user means: python commands.py STREAM [MODEL] [SERVER]"""

import sys
from contextlib import suppress

from bci_server.client import Client


def main(stream, model="motor-imagery", server="http://127.0.0.1:8000"):
    with Client(server) as client, client.session(model, stream) as session:
        for command in client.commands(session):
            print(f"Go {command['label']}!", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])

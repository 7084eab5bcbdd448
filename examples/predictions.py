"""Print what a stream decodes to: python predictions.py STREAM [MODEL] [SERVER]"""

import sys
from contextlib import suppress

from bci_server.client import Client


def main(stream, model="motor-imagery", server="http://127.0.0.1:8000"):
    with Client(server) as client:
        session = client.start(model, stream)
        try:
            for prediction in client.predictions(session):
                label = prediction["label"]
                print(f"{label} {prediction['probabilities'][label]:.0%}", flush=True)
        finally:
            client.stop(session)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])

"""Cued trials that close an orthosis on imagined movement: python orthosis.py STREAM [SERVER]

It lets go within a second if the stream or the server goes, and once the signal is bad.
"""

import sys
import time

from bci_server.client import Client, ServerError

HOLD, PAUSE = 3, 3  # Seconds.


class Orthosis:
    """In place of your driver. A real one must also open by itself if this program dies."""

    def close(self):
        print("Closing.", flush=True)

    def open(self):
        print("Open.", flush=True)


def trial(client, session, orthosis, hold=HOLD):
    """Returns why it didn't cue or close, or let go early."""
    if trouble := client.watch(session, 1):
        return trouble
    print("Imagine closing your hand.", flush=True)
    # `label` is None unless the decoder is sure. Never move on `best`, which may be a guess.
    label = client.decide(session, among=["imagery"])["label"]
    if trouble := client.watch(session, 0.2):
        return trouble
    if label != "imagery":
        return "No imagery was found. Relax."
    try:
        orthosis.close()
        return client.watch(session, hold)
    finally:
        orthosis.open()


def main(stream, server="http://127.0.0.1:8000"):
    with Client(server) as client, client.session("motor-intent", stream) as session:
        for _ in range(20):
            time.sleep(PAUSE)
            print(trial(client, session, Orthosis()) or "Relax.", flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (ConnectionError, ServerError) as error:
        sys.exit(f"Stopped, with the hand open. {error}")

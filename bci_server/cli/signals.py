"""Turns the signals that ask a command to stop into a KeyboardInterrupt."""

import signal

# SIGHUP is a closed terminal. SIGBREAK is Windows' Ctrl-Break, or its closed console.
_STOPS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


def stop_on_signals() -> None:
    """Make every request to stop a KeyboardInterrupt, so that files are closed whole."""
    for number in _STOPS:
        # Under nohup, the terminal may close and the server goes on.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


def interrupt(*_: object) -> None:
    # A second signal mustn't cut a recording short as it closes.
    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt

"""A real window on a virtual screen, which prints each key that it is sent."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

WINDOW = """
import tkinter
window = tkinter.Tk()
window.bind("<KeyRelease>", lambda e: e.keysym == "Shift_L" or print(e.keysym, flush=True))
window.wait_visibility()
window.focus_force()
window.update()
print("ready", flush=True)
window.after(120_000, window.destroy)  # So that a missing key fails a test, and doesn't hang it.
window.mainloop()
"""


@contextmanager
def _started(*command, env=None):
    """The process, and the first line that it prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()


@contextmanager
def desktop():
    """`.env` puts a process on that screen, and `.keys(n)` waits for the next keys."""
    pytest.importorskip("tkinter")
    if not shutil.which("Xvfb"):
        pytest.skip("no Xvfb was found")
    with _started("Xvfb", "-displayfd", "1", "-nolisten", "tcp") as (_, display):
        env = os.environ | {"DISPLAY": f":{display}"}
        with _started(sys.executable, "-c", WINDOW, env=env) as (window, greeting):
            assert greeting == "ready"
            yield SimpleNamespace(
                env=env, keys=lambda n: [window.stdout.readline().strip() for _ in range(n)]
            )

"""Files for BrainFlow's playback board. Tests open no board but that one and the synthetic."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from bci_server.headset.boards import find_board


def write_board_file(path, board, microvolts, codes=None, kept=slice(None)):
    """As that board's driver would, in bursts of ten samples. `codes` are markers by sample."""
    board, samples = find_board(board), np.arange(microvolts.shape[1])
    rows = np.zeros((board.n_rows, len(samples)))
    rows[list(board.eeg_rows)] = microvolts
    rows[board.counter_row] = samples % 256
    rows[board.time_row] = 1.7e9 + (samples // 10) * 10 / board.sfreq
    for sample, code in (codes or {}).items():
        rows[board.marker_row, sample] = code
    np.savetxt(path, rows.T[kept], "%.6f", "\t")
    return path


@contextmanager
def running(*arguments, env=None):
    """A `bci` command in the background, with its messages in `.stdout`."""
    command = [sys.executable, "-m", "bci_server", *map(str, arguments)]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=env, **output) as process:
        try:
            yield process
        finally:
            process.kill()


def await_line(process, words):
    lines = []
    for line in process.stdout:
        if words in line:
            return
        lines.append(line)
    raise AssertionError(f"It ended without {words!r}: {''.join(lines)}")

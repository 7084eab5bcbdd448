"""The `bci` command."""

import io
import os
import sys


def main() -> None:
    # The matrices are tiny, so more BLAS threads would only spin. NumPy reads this as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A Windows pipe can't spell every name.
    try:
        from bci_server.cli.app import run

        run()
    except KeyboardInterrupt:
        sys.exit(130)

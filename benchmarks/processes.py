"""Child processes: kept on loopback, measured with their descendants, and always stopped."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

PATIENCE = 120.0  # Seconds for anything that should be quick.

# Ports of its own, so that the benchmark neither sees a real amplifier nor takes its place.
_LSL = """
[ports]
IPv6 = disable
MulticastPort = 17571
BasePort = 17572
PortRange = {ports}
[multicast]
ResolveScope = machine
MachineAddresses = {{127.0.0.1}}
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
[log]
level = -2
"""


@dataclass(frozen=True)
class Child:
    process: "subprocess.Popen[bytes]"
    log: Path

    def expect(self, pattern: str) -> str:
        """Wait for the output to match, and return the pattern's group."""
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(pattern, self.log.read_text(errors="replace"))):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{self.process.args!r} never printed {pattern!r}.")
            time.sleep(0.05)
        return found[1]

    def tree(self) -> list[psutil.Process]:
        root = psutil.Process(self.process.pid)
        return [root, *root.children(recursive=True)]

    def cpu(self) -> float:
        """Seconds so far, user and system."""
        return sum(sum(process.cpu_times()[:4]) for process in self.tree())

    def megabytes(self) -> float:
        return sum(process.memory_info().rss for process in self.tree()) / 1e6


@contextmanager
def child(*arguments: object, python: object = sys.executable, streams: int = 1) -> Iterator[Child]:
    """Run a module, with room in its LSL configuration for this many streams."""
    with tempfile.TemporaryDirectory() as folder:
        config, log = Path(folder, "lsl_api.cfg"), Path(folder, "log")
        # Every search asks every port, so the range stays at liblsl's default unless it must grow.
        config.write_text(_LSL.format(ports=32 if streams <= 16 else 400))
        with log.open("wb") as output:
            process = subprocess.Popen(
                [str(word) for word in (python, "-u", "-m", *arguments)],
                cwd=Path(__file__).parents[1],
                env=os.environ
                | {"LSLAPICFG": str(config), "BCI_TOKEN": "", "XDG_DATA_HOME": folder}
                | {"BCI_CACHE": folder},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
        running = Child(process, log)
        try:
            yield running
        except Exception as error:
            lines = [line[:200] for line in log.read_text(errors="replace").splitlines()[-30:]]
            error.add_note("\n".join([f"{arguments[0]} printed:", *lines]))
            raise
        finally:
            with process:
                _stop(running)


@contextmanager
def bci_serve(streams: int = 1, recordings: Path | None = None) -> Iterator[tuple[Child, str]]:
    """Our server, and its address."""
    with tempfile.TemporaryDirectory() as home:
        options = ("--port", 0, "--recordings", recordings or home, "--profiles", home)
        with child("bci_server", "serve", *options, streams=streams) as server:
            yield server, server.expect(r"Serving on (\S+)\s")


def finish(*arguments: object) -> None:
    """Run a module to its end."""
    with child(*arguments) as running:
        if running.process.wait():
            raise RuntimeError(f"{arguments} failed.")


def peak_megabytes(pid: int) -> float:
    """On systems other than Linux and Windows, only the memory that is resident now."""
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1.024e-3
    memory = psutil.Process(pid).memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1e6


def _stop(running: Child) -> None:
    if running.process.poll() is not None:
        return
    tree = running.tree()
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for process in tree:
            with suppress(psutil.NoSuchProcess):
                stop(process)
        _, tree = psutil.wait_procs(tree, timeout=3)

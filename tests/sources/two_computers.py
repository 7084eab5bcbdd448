"""Two network namespaces joined by a cable, with no way out. LSL runs in them at its defaults."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest


class Computer:
    def __init__(self, holder, address, stack, home):
        self.pid, self.address, self._stack = holder.pid, address, stack
        self.enter = [
            "nsenter",
            f"--target={self.pid}",
            "--user",
            "--net",
            "--preserve-credentials",
        ]
        self._options = {
            "env": {k: v for k, v in os.environ.items() if k != "LSLAPICFG"} | {"HOME": str(home)},
            "cwd": home,
            "text": True,
        }

    def ip(self, *commands):
        batch = "\n".join(commands)
        subprocess.run([*self.enter, "ip", "-batch", "-"], input=batch, text=True, check=True)

    def start(self, *arguments):
        """Python in the background, with its messages in `.stdout`."""
        command = [*self.enter, sys.executable, *map(str, arguments)]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = self._stack.enter_context(subprocess.Popen(command, **output, **self._options))
        self._stack.callback(process.kill)
        return process

    def python(self, *arguments):
        command = [*self.enter, sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, timeout=90, **self._options)
        assert done.returncode == 0, done.stderr
        return done.stdout


@contextmanager
def two_computers(home):
    """They share a host name, as two fresh Raspberry Pis do."""
    with ExitStack() as stack:

        def make(command, address):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            holder = subprocess.Popen([*command, "sh", "-c", "echo; exec cat"], **pipes)
            if not stack.enter_context(holder).stdout.readline():
                raise OSError(f"{command[0]} was refused")
            return Computer(holder, address, stack, home)

        try:
            ours = make(["unshare", "--user", "--map-root-user", "--net"], "10.0.0.1")
            theirs = make([*ours.enter, "unshare", "--net"], "10.0.0.2")
            ours.ip(f"link add eth0 type veth peer name eth0 netns {theirs.pid}")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"needs iproute2, and leave to make network namespaces: {error}")
        for computer in (ours, theirs):
            computer.ip(
                "link set lo up",
                f"address add {computer.address}/24 broadcast + dev eth0",
                "link set eth0 up",
                "route add default dev eth0",
            )
        yield ours, theirs

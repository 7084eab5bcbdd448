"""An idle server."""

import time

from benchmarks.plan import Plan
from benchmarks.processes import bci_serve
from benchmarks.report import Check, Results, table


def idle(plan: Plan) -> Results:
    seconds = plan.seconds(10)
    with bci_serve() as (server, _):
        before = server.cpu()
        time.sleep(seconds)
        cpu, megabytes = 100 * (server.cpu() - before) / seconds, server.megabytes()
    yield table(("Seconds without a session", "CPU %", "RSS MB"), [(seconds, cpu, megabytes)])
    yield Check("CPU of an idle server", cpu, 1, "%")

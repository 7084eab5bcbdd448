"""Many live sessions, and many clients."""

from benchmarks.live import measure, ours
from benchmarks.plan import Plan
from benchmarks.report import Check, Results, table
from benchmarks.sender import Amplifiers

SESSIONS, CLIENTS = 100, 500
SFREQ = 500


def sessions(plan: Plan) -> Results:
    few, many, chunk = max(1, plan.sessions // 10), plan.sessions, round(plan.chunk * SFREQ)
    runs = {
        count: measure(ours, Amplifiers(32, SFREQ, chunk, count), plan.seconds(seconds))
        for count, seconds in ((few, 10), (many, 30))
    }
    yield (
        f"32 channels at {SFREQ} Hz in {1000 * chunk / SFREQ:g} ms chunks, with one client each. "
        "Chunks and windows are at random phases, as those of independent amplifiers are."
    )
    yield table(
        ("Sessions", "Median ms", "p99 ms", "CPU %", "Senders' CPU %", "RSS MB", "Windows", "Lost"),
        (
            (
                count, run.percentile(50), run.percentile(99), run.cpu, run.sender_cpu,
                run.megabytes, len(run.latencies), run.lost,
            )
            for count, run in runs.items()
        ),
    )  # fmt: skip
    full = many >= SESSIONS
    further = (runs[many].megabytes - runs[few].megabytes) / (many - few)
    yield Check(f"{many} sessions: windows lost", runs[many].lost, 0, "", full)
    yield Check(f"{many} sessions: p99 latency", runs[many].percentile(99), 50, " ms", full)
    yield Check("Memory for each further live session", further, 5, " MB", full)
    growth = runs[many].cpu / max(runs[few].cpu, 0.01)
    yield Check(f"CPU of {many} live sessions over {few}", growth, 1.2 * many / few, " x", full)


def clients(plan: Plan) -> Results:
    run = measure(ours, Amplifiers(32, SFREQ, 10), plan.seconds(10), plan.clients)
    yield "One process reads all the sockets in turn, and that wait is part of the latency."
    yield table(
        ("Clients", "Median ms", "p99 ms", "CPU %", "RSS MB", "Received", "Lost"),
        [(
            plan.clients, run.percentile(50), run.percentile(99), run.cpu, run.megabytes,
            len(run.latencies), run.lost,
        )],
    )  # fmt: skip
    title = f"{plan.clients} clients: predictions not received"
    yield Check(title, run.lost, 0, "", plan.clients >= CLIENTS)

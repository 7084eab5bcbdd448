"""The benchmark still runs, and counts rightly. No time is asserted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import features
from benchmarks.compare import judge
from benchmarks.live import Run, tally
from benchmarks.sender import Amplifiers


def test_the_benchmark_runs():
    arguments = "compare memory features --only floor --only ours-ftrl --rounds 1".split()
    arguments += ["--feature", "Check a CSV: POST", "--scale", "0.001"]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", *arguments],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "| ours-ftrl, punctual: median latency, ezmsg's |" in done.stdout
    assert "| ours-ftrl, 8 ms of jitter: CPU, a quarter of ezmsg's |" in done.stdout
    assert "| Rise in memory" in done.stdout
    assert "| Check a CSV | `POST /check` |" in done.stdout, done.stderr


def test_a_check_that_grows_fails_and_a_ratio_needs_both_its_rows():
    costs = {
        "Check a CSV: bci check": [features.Cost(1.0, 0), features.Cost(1.1, 0)],
        "Check an XDF: bci check": [features.Cost(1.0, 0), features.Cost(3.0, 0)],
        "CSV, 64 channels: bci decode": [features.Cost(1.0, 0), features.Cost(6.0, 0)],
    }
    assert [check.verdict for check in features.judge(costs, True)] == ["NOT RUN", "pass", "FAIL"]
    costs["EDF, 64 channels: bci decode"] = [features.Cost(1.0, 0), features.Cost(2.0, 0)]
    assert next(features.judge(costs, True)).verdict == "FAIL"


def test_ours_is_judged_against_each_peer_and_an_absent_peer_is_no_pass():
    runs = {
        "ours": Run([3.0], 0, 2.0, 0, 100),
        "mne-lsl": Run([4.0], 0, 7.0, 0, 100),
        "ezmsg": Run([2.5], 0, 9.0, 0, 100),
    }
    verdicts = [check.verdict for check in judge(runs, "punctual")]
    assert verdicts == ["pass", "FAIL", "FAIL", "pass", "NOT RUN", "NOT RUN", "pass"]


@pytest.mark.parametrize(("jitter", "late"), [(0, 0), (0.008, 0), (0.008, 0.008)])
def test_latency_counts_from_the_push_and_missing_windows_are_lost(jitter, late):
    origin, pushes = 500.0, [7 + chunk / 100 for chunk in range(300)]

    def received(sample, delay):
        event = {"type": "prediction", "lsl_time": origin + sample / 1000 + late}
        return pushes[sample // 10] + delay, json.dumps(event)

    # The first is before the period. Those that end at samples 1999 and 2999 never come.
    inbox = [received(999, 0.1), received(1499, 0.002), received(2499, 0.003)]
    amplifiers = Amplifiers(64, 1000, 10, jitter=jitter)
    latencies, lost = tally([inbox], [(origin, pushes)], amplifiers, (8.2, 10))
    assert latencies == pytest.approx([2, 3])
    assert lost == 2

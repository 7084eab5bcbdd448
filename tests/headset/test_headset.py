"""`bci headset` and `bci serve --headset`, on BrainFlow's synthetic and playback boards."""

import subprocess
import sys

import numpy as np
import psutil
import pylsl
import pytest

from bci_server.errors import BciError
from bci_server.headset.boards import boards, find_board
from bci_server.headset.child import HeadsetProcess
from bci_server.headset.connection import Headset
from tests.headset.playback import await_line, running, write_board_file
from tests.server.support import Api, receive, refused
from tests.servers import as_process, in_thread, until
from tests.sources.outlets import unique
from tests.toy import head_like


def test_alone_it_lists_the_boards():
    with running("headset") as process:
        rows = {line.split()[0]: line for line in process.stdout if line.strip()}
    assert set(boards()) <= set(rows)
    assert "TP9 AF7 AF8 TP10" in rows["muse-2"]
    assert "needed" in rows["cyton-daisy"]
    assert "needed" not in rows["unicorn"]


@pytest.mark.parametrize("name", ["muse-2", "muse2", "MUSE_2_BOARD", "38"])
def test_a_board_goes_by_any_of_its_names(name):
    assert find_board(name).name == "muse-2"


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["muse"], "Did you mean .*muse-2"),
        (["cyton"], "needs its dongle's port"),
        (["cyton", "/dev/no-such-dongle"], "no port '/dev/no-such-dongle'.*(USB|dongle)"),
        (["playback"], "as in 'playback:cyton'"),
        (["playback:cyton", "nowhere.tsv"], "no file 'nowhere.tsv'"),
        (["muse-2", None, ["Oz"] * 6], "4 EEG channels and 1 AUX, but 6 are named"),
        (["unicorn", "COM5"], "chosen by its serial number"),
        (["brainbit", "AA:BB:CC:DD:EE:FF"], "chosen by its serial number"),
        (["crown", "127.0.0.1"], "chosen by its serial number"),
        (["synthetic", None, ["O1", "O2"]], "has 16 EEG channels, but 2 are named"),
    ],
)
def test_a_mistake_gets_its_remedy_before_any_board_is_opened(arguments, remedy):
    with pytest.raises(BciError, match=remedy):
        Headset(*arguments)


def test_without_the_extra_it_says_what_to_install():
    script = "import sys; sys.modules['brainflow'] = None; from bci_server.cli import main; main()"
    command = [sys.executable, "-c", script, "headset", "synthetic"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert 'pip install ".[headset]"' in result.stderr
    assert "Traceback" not in result.stderr


def test_another_boards_file_is_an_error_and_not_an_empty_stream(tmp_path):
    file = write_board_file(tmp_path / "cyton.tsv", "cyton", np.zeros((8, 3)))
    with running("headset", "playback:muse-2", "--port", file, "--name", unique()) as process:
        assert "Name the board that recorded it" in process.stdout.read()
        assert process.wait() == 1


def inlet(name):
    return pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)


def test_names_units_markers_and_lost_samples_reach_a_plain_inlet(tmp_path):
    name, samples = unique(), np.arange(750)
    kept = (samples < 400) | (samples >= 410)
    microvolts = samples + 1000.0 * np.arange(8)[:, None]
    file = write_board_file(tmp_path / "cyton.tsv", "cyton", microvolts, {200: 3, 600: 0.5}, kept)
    flags = ["--port", file, "--name", name, "--channels", "O1,-,Oz,O2,-,-,-,Pz", "--wait"]
    with running("headset", "playback:cyton", *flags) as process:
        await_line(process, "Waiting")
        markers, eeg = inlet(f"{name}-markers"), inlet(name)
        info = eeg.info(60)
        markers.open_stream(60)
        eeg.open_stream(60)
        values, stamps = zip(*(eeg.pull_sample(60) for _ in samples[kept]), strict=True)
        marked = [markers.pull_sample(60) for _ in range(2)]
        assert process.wait() == 0
    assert info.get_channel_labels() == ["O1", "Oz", "O2", "Pz"]
    assert info.get_channel_units() == ["microvolts"] * 4
    assert np.array_equal(values, microvolts[[0, 2, 3, 7]].T[kept])
    assert np.diff(stamps) == pytest.approx(np.diff(samples[kept]) / 250, rel=0.031)
    assert marked == [(["3"], stamps[200]), (["0.5"], stamps[590])]


def played(file, board, n_samples, *flags):
    """The labels, values and stamps that a plain inlet gets."""
    name = unique()
    with running("headset", f"playback:{board}", "--port", file, "--name", name, "--wait", *flags):
        eeg = inlet(name)
        labels = eeg.info(60).get_channel_labels()
        values, stamps = zip(*(eeg.pull_sample(60) for _ in range(n_samples)), strict=True)
    return labels, np.array(values), np.array(stamps)


def test_an_athenas_aux_is_sent_evenly_whatever_its_radio_doubles_or_swaps(tmp_path):
    board, samples = find_board("muse-s-athena"), np.arange(600)
    rows = np.zeros((board.n_rows, len(samples)))
    rows[board.counter_row] = (samples // 14) << 8 | samples // 2 % 256
    rows[board.time_row] = 1.7e9 + samples // 14 * 14 / 256
    rows[board.aux_rows[0]] = samples
    order = np.r_[:300, 302:304, 300:302, 304:400, 396:600]
    np.savetxt(file := tmp_path / "a.tsv", rows.T[order], "%.6f", "\t")
    labels, values, stamps = played(file, board.name, 500, "--channels", "TP9,-,-,TP10,Oz")
    assert labels == ["TP9", "TP10", "Oz"]
    assert np.array_equal(values[:, 2], samples[:500])
    assert np.diff(stamps) == pytest.approx(1 / 256, rel=0.1)


def test_a_cyton_is_measured_but_not_decoded_until_its_sites_are_named(tmp_path):
    noise = 20 * head_like(np.random.default_rng(0).standard_normal((8, 15_000)))
    file = write_board_file(tmp_path / "cyton.tsv", "cyton", noise)
    with pytest.raises(BciError, match="--headset-channels Fp1,Fp2,C3,C4,P7,P8,O1,O2"):
        HeadsetProcess("playback:cyton", str(file)).request("ssvep")
    source = {"type": "lsl", "name": unique()}
    with (
        running("headset", "playback:cyton", "--port", file, "--name", source["name"]) as process,
        in_thread() as server,
        Api(server.url) as api,
    ):
        await_line(process, "wherever you put them")
        refused(api.try_start(source, "ssvep"), 422, "channel")
        with api.socket(f"{api.start(source, None)}/events") as events:
            receive(events, type="bands")


def test_a_crash_of_the_driver_is_only_a_stall():
    with (
        as_process("--headset", "synthetic", "--model", "ssvep") as served,
        Api(served.url) as api,
        api.socket("/sessions/headset/events") as events,
    ):
        before = receive(events, type="prediction")
        server = psutil.Process(served.process.pid)
        (first,) = server.children()
        first.kill()
        receive(events, state="stalled")
        assert receive(events, type="prediction")["seq"] > before["seq"]
        (second,) = server.children()
        server.kill()
        until(lambda: not _is_alive(second))


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    "source",
    [
        {"type": "headset", "board": "synthetic"},
        {"type": "lsl", "port": "COM3"},
        {"type": "lsl", "address": "127.0.0.1"},
    ],
)
def test_no_request_can_name_a_board_a_port_or_an_address(source):
    with in_thread() as server, Api(server.url) as api:
        refused(api.try_start(source, "ssvep"), 422, "source")

"""The routes that the console's electrode check, downloads and training rely on."""

import numpy as np
import pytest

from bci_server.sessions.outputs.electrode_check import measure
from tests.recordings.helpers import make_raw, save
from tests.server.support import Api
from tests.servers import until
from tests.toy import toy_model


@pytest.fixture
def api(server):
    with Api(server.url) as api:
        yield api


@pytest.mark.parametrize(("sfreq", "mains"), [(250, 50), (160, 60), (128, 50), (1000.3, 60)])
def test_levels_are_those_of_the_signal_despite_offset_drift_and_loss(sfreq, mains):
    times = np.arange(round(2 * sfreq)) / sfreq
    alpha, hum = (np.sin(2 * np.pi * hz * times) for hz in (10, mains))
    data = np.array([20 * alpha + 30 * hum + 7e5 + 200 * times, 20 * alpha, times * np.nan])
    data[1, 40] = np.nan
    levels = measure(data, sfreq, ["Oz", "Cz", "Fz"])
    humming, quiet, dead = levels.channels
    assert levels.mains_frequency == mains
    assert [humming.amplitude, quiet.amplitude] == pytest.approx([20 / np.sqrt(2)] * 2, rel=0.03)
    assert [humming.mains, quiet.mains] == pytest.approx([30, 0], abs=0.5)
    assert levels.frequencies[np.argmax(quiet.spectrum)] == pytest.approx(10, abs=0.1)
    assert (dead.amplitude, dead.spectrum) == (None, None)


def test_a_rate_too_low_for_mains_reports_none():
    assert measure(np.ones((1, 200)), 100, ["Oz"]).channels[0].mains is None


@pytest.mark.parametrize("route", ["file", "csv", "report"])
def test_only_finished_recordings_in_the_folder_are_handed_out(api, tmp_path, route):
    save(make_raw(30), tmp_path / "a.edf")
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    (tmp_path.parent / "outside.xdf").write_bytes(b"XDF:")
    request = {"model": "toy", "source": {"type": "replay", "path": "a.edf"}, "record": "run"}
    session = api.post("/sessions", json=request).json()

    def status(path):
        return api.get(f"/recordings/{route}", params={"path": path}).status_code

    assert {status(path) for path in ("../outside.xdf", "a.edf", "no.xdf", "a\0.xdf")} == {404}
    assert status("run.xdf") == 409
    assert api.get(f"/sessions/{session['id']}/electrodes").status_code == 200
    api.delete(f"/sessions/{session['id']}")
    assert status("run.xdf") == 200


def test_training_needs_cued_trials_and_leaves_no_model_without_them(api, tmp_path):
    save(make_raw(5), tmp_path / "a.edf")
    source = {"type": "replay", "path": "a.edf", "speed": 0}
    session = api.post("/sessions", json={"source": source, "record": "run"}).json()
    until(lambda: api.get(f"/sessions/{session['id']}").json()["state"] == "finished")
    assert api.get(f"/sessions/{session['id']}/electrodes").status_code == 409
    answer = api.post("/models", json={"recording": "run.xdf", "classes": ["sing", "sums"]})
    assert answer.status_code == 422
    assert "trials" in answer.json()["detail"]
    assert not list(tmp_path.glob("*.onnx"))

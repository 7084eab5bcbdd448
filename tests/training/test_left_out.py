"""`bci evaluate` accounts for every cue."""

import json

import mne

from tests.recordings.helpers import make_raw, save
from tests.toy import toy_model
from tests.training.commands import bci


def test_it_says_why_it_leaves_a_trial_out(tmp_path):
    cues = {1: 4, 6: 4, 11: 0.5, 14: 4, 14.5: 4, 23.5: 0}
    raw = make_raw(24)
    raw.set_annotations(mne.Annotations(list(cues), list(cues.values()), ["left", "right"] * 3))
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    out = tmp_path / "out"
    said = bci("evaluate", tmp_path / "toy.onnx", save(raw, tmp_path / "s01.edf"), "--out", out)
    results = json.loads((out / "results.json").read_text("utf-8"))
    assert results["conditions"]["standard"]["people"]["01"]["trials"] == 3
    found = {reason[:13]: trial[:14] for reason, [trial] in results["left_out"].items()}
    assert found == {
        "the cue lasts": "left at 11.0 s",
        "the next cue ": "right at 14.0 ",
        "the recording": "right at 23.5 ",
    }
    for text in (said, (out / "report.html").read_text("utf-8")):
        assert "Trials left out, as the recording ends" in text

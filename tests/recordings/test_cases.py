"""Real EEG in the forms that real software writes, against the same EEG in a clean file."""

import pytest

from bci_server import Settings, decode

CODES = {"1": "left", "2": "right"}
CASES = {
    "bci2000-dat/a.dat": CODES,
    "bdf-named-edf/a.edf": CODES,
    "bdf-status-high-byte/a.bdf": CODES,
    "brainvision-label-spaces/a.vhdr": {"S 1": "left", "Stimulus/S  2": "right"},
    "brainvision-renamed/new.vhdr": {"S  1": "left", "S  2": "right"},
    "brainvision-unit-spelling/mu.vhdr": {"S  1": "left", "S  2": "right"},
    "csv-emotivpro/a.csv": CODES,
    "csv-marker0/a.csv": CODES,
    "csv-openvibe/joint.csv": {"769": "left", "770": "right"},
    "edf-duplicate-labels/a.edf": CODES,
    "edf-emotiv-version/a.edf": CODES,
    "edf-nihon-kohden-markers/a.edf": CODES,
    "edf-trigger-scaled/marker.edf": CODES,
    "edf-trigger-scaled/mne_export3.edf": CODES,
    "edf-unit-utf8/a.edf": CODES,
    "xdf-biosemi-trigger/a.xdf": CODES,
    "xdf-cut-footer/a.xdf": CODES,
    "xdf-irregular-sensor/counter.xdf": CODES,
    "xdf-irregular-sensor/gaze.xdf": CODES,
    "xdf-wrong-nominal-rate/128.xdf": CODES,
}


def result(path, labels):
    events = decode(path, "motor-imagery", Settings(labels=labels))
    lefts = [event["probabilities"]["left"] for event in events if event["type"] == "prediction"]
    scores = [event for event in events if event["type"] == "adaptation"][-1]
    return [*lefts, scores["labels"], scores["frozen"]]


@pytest.mark.parametrize("name", CASES)
def test_decodes_as_the_clean_file_does(cases, name):
    expected = result(cases / "reference/a.edf", CODES)
    assert (len(expected), expected[-2]) == (41 + 2, 10)
    assert result(cases / name, CASES[name]) == pytest.approx(expected, abs=2e-3)

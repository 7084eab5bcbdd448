"""Model files that must be refused."""

import contextlib
import json

import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server import BciError, Pipeline, load_model
from bci_server.pipeline.model.decoder import encode_participant
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import METADATA_KEY
from tests.toy import load_toy, toy_eeg, toy_model

SPEC = load_toy().spec.model_dump(mode="json")


def with_metadata(text):
    model = onnx.load_from_string(toy_model())
    onnx.helper.set_model_props(model, {} if text is None else {METADATA_KEY: text})
    return model.SerializeToString()


def changed(**fields):
    return with_metadata(json.dumps(SPEC | fields))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "corrupt or is not an ONNX file"),
        (toy_model()[:200], "corrupt or is not an ONNX file"),
        (with_metadata(None), "bci import"),
        (with_metadata("{"), "not JSON"),
        (changed(format_version=4, novelty=1), "version 4.*Upgrade bci-server"),
        (changed(classes=["left"]), "corrupt metadata: classes"),
        (changed(classes=["left", "left"]), "corrupt metadata: classes"),
        (changed(classes=["a", "b", "c"]), "names 3 classes"),
        (changed(preprocessing=SPEC["preprocessing"] | {"window": 2}), "doesn't run"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_model_is_refused_with_the_cause(content, message):
    with pytest.raises(BciError, match=message):
        Model(content, "broken.onnx")


def test_external_data_is_refused_even_where_it_would_load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = onnx.load_from_string(toy_model())
    onnx.save(model, "split.onnx", save_as_external_data=True, size_threshold=0)
    with pytest.raises(BciError, match="external data"):
        load_model("split.onnx")


def test_an_unknown_model_lists_the_known():
    with pytest.raises(BciError, match=r"No model 'nope'\. Choose from .*motor-imagery"):
        load_model("nope")


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3), max_leaves=4)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.sampled_from([*SPEC, *SPEC["preprocessing"]]), values | st.floats(0, 40))
def test_any_metadata_decodes_or_is_refused(key, value):
    fields = (
        {key: value} if key in SPEC else {"preprocessing": SPEC["preprocessing"] | {key: value}}
    )
    layout, chunk = toy_eeg(2)
    with contextlib.suppress(BciError):
        events = Pipeline(Model(changed(**fields), "fuzzed"), layout).push(chunk)
        assert json.loads(json.dumps(events, allow_nan=False)) == events


def test_participant_traits():
    traits = {"age": ("0-29", "30-120"), "sex": ("female", "male")}
    assert encode_participant(traits, {"age": 29.5, "sex": "Male"}) == [1, 2]
    assert encode_participant(traits, {"age": "30"}) == [2, 0]
    with pytest.raises(BciError, match="It takes age, sex"):
        encode_participant(traits, {"height": 180})


@pytest.mark.parametrize(
    ("name", "paradigm"),
    [
        ("motor-imagery@0.1", "continuous"),
        ("ssvep@0.1", "ssvep"),
        ("p300@0.1", "p300"),
        ("topogram-cnn", "epochs"),
    ],
)
def test_the_paradigm_of_an_older_file_is_inferred(name, paradigm):
    assert load_model(name).spec.paradigm == paradigm

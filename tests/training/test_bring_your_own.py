import re

import mne
import numpy as np
import onnx
import pytest
import torch
from scipy.special import softmax
from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression
from torch import nn

from bci_server.client import Client
from bci_server.errors import BciError
from bci_server.models import load_model, shipped_models
from bci_server.pipeline.settings import Settings
from bci_training.data.runs import Run
from bci_training.evaluation.metrics import Scored, decoding_figures
from bci_training.evaluation.playback import play
from bci_training.personal.finetuning import finetune
from bci_training.training import train
from tests.servers import in_thread
from tests.training.commands import bci
from tests.training.planted import make_raw, small_recipe

# Torch's exporters warn of their own internals.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::torch.jit.TracerWarning"
)
DESCRIBED = ["--classes", "left,right", "--channels", "C3,Cz,C4", "--sfreq", 64, "--bands", "8-30"]


class Shallow(nn.Module):
    """Log power after spatial filters, for input in any layout."""

    def __init__(self, arrange=lambda x: x, n_outputs=2, finish=lambda x: x):
        super().__init__()
        torch.manual_seed(0)
        self.arrange, self.finish = arrange, finish
        self.spatial, self.linear = nn.Conv1d(3, 5, 1, bias=False), nn.Linear(5, n_outputs)

    def forward(self, x):
        return self.finish(self.linear(self.spatial(self.arrange(x)).square().mean(-1).log()))


def export(network, shape, path, **options):
    torch.onnx.export(network.eval(), (torch.ones(shape),), path, **{"dynamo": False} | options)
    return path


def save(path, *given, **options):
    make_raw(*given, **options).save(path, verbose=0)
    return path


@pytest.mark.parametrize(
    ("shape", "network", "unit"),
    [
        ((1, 3, 96), Shallow(finish=lambda x: x.log_softmax(1)), "uV"),
        ((1, 3, 96, 1), Shallow(lambda x: x[..., 0], finish=lambda x: x.softmax(1)), "uV"),
        ((1, 96, 3), Shallow(lambda x: x.transpose(1, 2), 1, torch.sigmoid), "uV"),
        ((1, 1, 3, 96), Shallow(lambda x: x[:, 0] * 1e6, 1), "V"),
    ],
)
def test_an_imported_network_answers_as_the_original(tmp_path, shape, network, unit):
    out = tmp_path / "mine.onnx"
    bci(
        "import",
        export(network, shape, tmp_path / "n.onnx"),
        *DESCRIBED,
        "--unit",
        unit,
        "--out",
        out,
    )
    model, window = load_model(out), torch.randn(1, 3, 96) * torch.tensor([[3], [10], [30]])
    scores, features = model.run({"windows": window[None].numpy()})
    logits = Shallow(n_outputs=network.linear.out_features)(window).detach().numpy()[0]
    expected = softmax(np.append(0, logits)[-2:])
    np.testing.assert_allclose(softmax(scores[0]), expected, atol=1e-4)
    assert (model.spec.preprocessing.window, features.shape) == (1.5, (1, 5))


def test_a_network_from_torch_s_own_exporter_decodes_a_recording(people, tmp_path):
    network, out = Shallow(), tmp_path / "mine.onnx"
    network.spatial.weight.data = torch.eye(5, 3)[..., None] + 0.01
    network.linear.weight.data = torch.tensor([[1.0, 0, -1, 0, 0], [-1, 0, 1, 0, 0]])
    export(network, (1, 3, 64), tmp_path / "n.onnx", dynamo=True, verbose=False)
    bci("import", tmp_path / "n.onnx", *DESCRIBED, "--set", "trial.start=0.5", "--out", out)
    events = play(load_model(out), [Run(people / "p1_s1_raw.fif")], Settings(adapt="ftrl"))
    assert decoding_figures(Scored.of(events, ("left", "right")))["trial_accuracy"] == 1


def test_a_scikit_learn_classifier_is_imported(tmp_path):
    rows = np.random.default_rng(0).standard_normal((20, 3 * 64), np.float32)
    classifier = LogisticRegression().fit(rows, np.arange(20) % 2)
    (tmp_path / "n.onnx").write_bytes(to_onnx(classifier, rows).SerializeToString())
    bci("import", tmp_path / "n.onnx", *DESCRIBED, "--out", tmp_path / "mine.onnx")
    scores, _ = load_model(tmp_path / "mine.onnx").run({"windows": rows.reshape(20, 1, 3, 64)})
    np.testing.assert_allclose(np.exp(scores), classifier.predict_proba(rows), atol=1e-4)


@pytest.mark.parametrize(
    ("network", "extra", "message"),
    [
        (Shallow(n_outputs=4), [], "gives 4 values"),
        (Shallow(), ["--channels", "C3,C4"], "2 channels"),
        (Shallow(), ["--window", 2], "128 samples"),
        (Shallow(finish=lambda x: x * 0), [], "same for any signal"),
        (None, [], "Can't read"),
    ],
)
def test_a_network_that_doesn_t_fit_its_description_is_refused(tmp_path, network, extra, message):
    (path := tmp_path / "n.onnx").write_bytes(b"not a graph")
    if network:
        export(network, (1, 3, 64), path)
    with pytest.raises(BciError, match=message):
        bci("import", path, *DESCRIBED, *extra, "--out", tmp_path / "mine.onnx")
    assert not (tmp_path / "mine.onnx").exists()


@pytest.fixture(scope="module")
def pretrained(people):
    return train(small_recipe(), people)[0]


def test_finetuning_overrules_a_model_that_is_wrong_for_the_user(pretrained, tmp_path):
    (model := tmp_path / "m.onnx").write_bytes(pretrained)
    mine = save(tmp_path / "a_raw.fif", ["C3", "Cz", "C4"], ["A", "B"], "rhythm", 20, seed=1)
    command = ["finetune", mine, "--model", model, "--labels", "A=right,B=left", "--out"]
    before, after = re.search(
        r"Trial accuracy +(\S+) +(\S+)", bci(*command, tmp_path / "t.onnx")
    ).groups()
    assert (float(before), float(after)) == (0, 1)
    later = save(tmp_path / "b_raw.fif", ["C3", "Cz", "C4"], ["right", "left"], "rhythm", 6, seed=2)
    events = play(load_model(tmp_path / "t.onnx"), [Run(later)], Settings())
    assert decoding_figures(Scored.of(events, ("left", "right")))["trial_accuracy"] == 1
    with pytest.raises(BciError, match="is an input"):
        bci(*command, model, "--force")


def test_the_held_out_trials_teach_nothing(pretrained, tmp_path):
    raw = make_raw(["C3", "Cz", "C4"], ["right", "left"], "rhythm", 20, seed=1)
    raw.save(tmp_path / "a_raw.fif", verbose=0)
    notes = raw.annotations
    swapped = [*notes.description[:14], *notes.description[14:].reshape(3, 2)[:, ::-1].ravel()]
    raw.set_annotations(mne.Annotations(notes.onset, 4, swapped)).save(
        tmp_path / "b_raw.fif", verbose=0
    )
    a, b = (finetune(pretrained, [Run(tmp_path / f"{n}_raw.fif")], Settings()) for n in "ab")
    assert onnx.load_from_string(a.content).graph == onnx.load_from_string(b.content).graph
    assert (a.after["trial_accuracy"], b.after["trial_accuracy"]) == (1, 0)
    assert "The original did better" in b.verdict()


def test_a_session_s_recording_brings_its_own_labels(pretrained, tmp_path):
    (model := tmp_path / "m.onnx").write_bytes(pretrained)
    save(tmp_path / "a_raw.fif", ["C3", "Cz", "C4"], ["A", "B"], "rhythm", 20, seed=1)
    replay = {"type": "replay", "path": "a_raw.fif", "speed": 0}
    with in_thread(recordings=tmp_path, models=(tmp_path,)) as server, Client(server.url) as client:
        session = client.start("m", replay, record=True, labels={"A": "right", "B": "left"})
        list(client.events(session))
    (recording,) = tmp_path.rglob("*.xdf")
    printed = bci("finetune", recording, "--model", model, "--out", tmp_path / "t.onnx")
    assert re.search(r"Trial accuracy +0.000 +1.000", printed)
    printed = bci("finetune", recording, "--out", tmp_path / "new.onnx")
    assert "A new model for right, left. It got 20 of 20" in printed


def test_too_short_a_recording_is_refused(pretrained, tmp_path):
    mine = save(tmp_path / "a_raw.fif", ["C3", "Cz", "C4"], ["left", "right"], "rhythm", 2, seed=1)
    with pytest.raises(BciError, match="Record for longer"):
        finetune(pretrained, [Run(mine)], Settings())


@pytest.mark.parametrize("name", shipped_models())
def test_every_shipped_model_can_be_finetuned(name, tmp_path):
    spec = load_model(name).spec
    classes, rates = spec.classes, []
    if spec.frequencies:
        classes, rates = (
            ("12Hz", "15Hz", *classes[len(spec.frequencies) :]),
            ["--frequencies", "12,15"],
        )
    # Two models average the hemispheres, so their effect must have no side.
    effects = {"rest": "flicker", "target": "evoked", "arithmetic": "bilateral"}
    effects["imagery"] = "bilateral"
    effect = effects.get(classes[-1], "rhythm")
    # A long window fits into a trial only once or twice.
    n_trials = (
        120 if effect == "evoked" else len(classes) * (6 if spec.preprocessing.window <= 1 else 24)
    )
    # Reversed, so that the model starts out wrong.
    raw = make_raw(spec.preprocessing.channels, classes, effect, n_trials, seed=0, sfreq=256)
    raw.annotations.rename(dict(zip(classes[:2], classes[1::-1], strict=True)))
    raw.save(mine := tmp_path / "a_raw.fif", verbose=0)
    printed = bci("finetune", mine, "--model", name, *rates, "--out", tmp_path / "t.onnx")
    assert float(re.search(r"AUC +\S+ +(\S+)", printed)[1]) > 0.8
    tuned = load_model(tmp_path / "t.onnx").spec
    assert (tuned.classes, tuned.scores, tuned.licence) == (classes, {}, spec.licence)
    events = play(load_model(tmp_path / "t.onnx"), [Run(mine)], Settings())
    assert decoding_figures(Scored.of(events, classes))["auc"] > 0.8

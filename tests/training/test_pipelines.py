"""pyRiemann's and MNE's pipelines give the same probabilities as ONNX."""

import pickle

import mne
import numpy as np
import pytest
import torch
from mne.decoding import CSP, Vectorizer
from pyriemann import spatialfilters
from pyriemann.classification import MDM, FgMDM, TSClassifier
from pyriemann.estimation import Covariances, ERPCovariances, Shrinkage, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.linear_model import LogisticRegression as Logistic
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from bci_server import BciError, load_model
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.model.spec import Spec
from bci_training.export.graphs import describe
from bci_training.export.pipelines import export_pipeline
from bci_training.export.riemann import logm
from bci_training.recipe import load_recipe
from bci_training.training import train
from tests.training.commands import bci
from tests.training.planted import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
PIPELINES = {
    "tangent": lambda: [Covariances(), TangentSpace(), Logistic()],
    "lwf, scaled": lambda: [Covariances("lwf"), TangentSpace("logeuclid"), StandardScaler(), LDA()],
    "mdm": lambda: [Covariances("oas"), MDM()],
    "mdm, shrunk": lambda: [Covariances("corr"), Shrinkage(), MDM("logeuclid")],
    "ts classifier": lambda: [Covariances("cov"), TSClassifier()],
    "erp": lambda: [ERPCovariances(estimator="oas"), MDM()],
    "xdawn covariances": lambda: [XdawnCovariances(2), TangentSpace(), Logistic()],
    "xdawn": lambda: [spatialfilters.Xdawn(2), Vectorizer(), LDA("lsqr", "auto")],
    "riemann csp": lambda: [Covariances(), spatialfilters.CSP(4), LDA()],
    "bayes": lambda: [Covariances(), spatialfilters.CSP(4), GaussianNB()],
    "mne csp": lambda: [CSP(4), LDA()],
    "mne csp, linear": lambda: [CSP(4, log=False), Logistic()],
}


def recipe_with(method):
    others = {key: value for key, value in SMALL.items() if not key.startswith("method.")}
    return load_recipe("tangent-space", others | {f"method.{k}": v for k, v in method.items()})


def made_up(n_classes=2):
    """Epochs in volts whose channels are much alike, and whose classes overlap."""
    rng = np.random.default_rng(0)
    labels = np.arange(120) % n_classes
    sources = rng.standard_normal((120, 8, 64)) * np.geomspace(1, 0.01, 8)[:, None]
    sources[:, 2] *= 1 + 0.1 * labels[:, None]
    return 1e-5 * rng.standard_normal((8, 8)) @ sources, labels


def fitted(steps, volts, labels):
    with mne.use_log_level("error"):
        return make_pipeline(*steps).fit(volts, labels)


def gap(pipeline, volts, model):
    windows = (1e6 * volts[:, None]).astype(np.float32)
    expected = pipeline.predict_proba(1e-6 * windows[:, 0].astype(float))
    assert np.ptp(expected[:, 0]) > 0.05
    return np.abs(softmax(model.run({"windows": windows})[0], axis=1) - expected).max()


def exported(pipeline, volts):
    _, n_channels, n_samples = volts.shape
    shape = {"channels": list(map(str, range(n_channels))), "sfreq": n_samples, "bands": [(1, 20)]}
    spec = Spec(name="theirs", classes=list(map(str, pipeline.classes_)), preprocessing=shape)
    return Model(describe(export_pipeline(pipeline, spec, 1e-6).graph, spec), "theirs")


@pytest.mark.parametrize(
    ("name", "n_classes"), [*((name, 2) for name in PIPELINES), ("mdm", 3), ("tangent", 3)]
)
def test_the_export_answers_as_the_original(name, n_classes):
    volts, labels = made_up(n_classes)
    pipeline = fitted(PIPELINES[name](), volts[:80], labels[:80])
    assert gap(pipeline, volts[80:], exported(pipeline, volts)) < 1e-4


@pytest.mark.parametrize("name", ["tangent", "mdm", "xdawn covariances", "mne csp"])
def test_so_it_does_on_real_eeg_with_32_channels(name, data):
    raw = mne.io.read_raw(data / "eegmmidb/S007/S007R04.edf", preload=True, verbose="error")
    volts = raw.filter(8, 30, verbose="error").get_data()[:, : 120 * 160].reshape(32, 120, 160)
    volts, labels = volts.swapaxes(0, 1), np.arange(120) // 4 % 2
    pipeline = fitted(PIPELINES[name](), volts[:80], labels[:80])
    assert gap(pipeline, volts[80:], exported(pipeline, volts)) < 1e-4


def test_the_logarithm_holds_over_nine_orders_of_magnitude():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
    powers = np.geomspace(1e-18, 1e-9, 12)
    found = logm(torch.tensor(axes * powers @ axes.T)[None])[0]
    np.testing.assert_allclose(found, axes * np.log(powers) @ axes.T, atol=1e-5)


def test_a_step_that_cannot_be_exported_is_named():
    volts, labels = made_up()
    with pytest.raises(BciError, match=r"FgMDM.*pyriemann\.MDM"):
        exported(fitted([Covariances(), FgMDM()], volts, labels), volts)


def test_import_takes_a_pickle_and_says_that_it_runs_code(tmp_path):
    volts, labels = made_up()
    pipeline = fitted(PIPELINES["tangent"](), volts, np.array(["right", "left"])[labels])
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(pipeline))
    command = ["import", tmp_path / "a.pkl", "--out", tmp_path / "a.onnx", "--window", 1]
    command += "--channels Fz,C3,Cz,C4,Pz,O1,Oz,O2 --sfreq 64 --bands 8-30 --unit V".split()
    with pytest.raises(BciError, match=r"left, right\. Give --classes in that order"):
        bci(*command, "--classes", "right,left")
    assert "runs its code" in bci(*command, "--classes", "left,right")
    assert gap(pipeline, volts, load_model(tmp_path / "a.onnx")) < 1e-4
    with pytest.raises(BciError, match="not an ONNX file"):
        load_model(tmp_path / "a.pkl")


@pytest.mark.parametrize(
    "method",
    [
        {"name": "pyriemann.classification.MDM"},
        {
            "name": "sklearn.linear_model.LogisticRegression",
            "steps": [{"name": "mne.decoding.CSP"}],
        },
    ],
)
def test_a_recipe_names_a_pipeline(people, method):
    recipe = recipe_with(method)
    assert Model(train(recipe, people)[0], "trained").spec.method == method["name"]


class Linear(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        torch.manual_seed(0)
        self.layer = nn.Linear(n_chans, n_outputs)

    def forward(self, signals):
        return self.layer(signals.square().mean(2).log())


def test_a_network_chooses_its_loss_optimizer_and_device(people):
    def bias(**method):
        method |= {"name": "tests.training.test_pipelines.Linear"}
        method |= {"schedule": {"epochs": 30, "learning_rate": 0.1, "held_out": 0}}
        model = Model(train(recipe_with(method), people)[0], "")
        noise = np.random.default_rng(0).standard_normal((50, *model.spec.preprocessing.shape))
        return softmax(model.run({"windows": noise.astype(np.float32)})[0], axis=1)[:, 1].mean()

    one_sided = {"name": "torch.nn.CrossEntropyLoss", "arguments": {"weight": [0, 1]}}
    still = {"name": "torch.optim.SGD", "arguments": {"lr": 0}}
    assert bias(loss=one_sided) > 0.9 > bias(loss=one_sided, optimizer=still)
    with pytest.raises(BciError, match=r"method\.device"):
        bias(device="abacus")

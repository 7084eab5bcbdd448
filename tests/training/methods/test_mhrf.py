import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import spectrogram

from bci_server.errors import BciError
from bci_server.models import load_model
from bci_training.methods.mhrf import earliest_trials, number_domains
from bci_training.methods.mhrf.network import (
    ACTIVITY,
    Adversary,
    Image,
    Network,
    Resolution,
    SparseAutoencoder,
)
from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.toy import toy_model
from tests.training.methods.planted import accuracy, planted_data, tone

SMALL = {
    "method.filters": [4, 4],
    "method.memory": 4,
    "method.schedule": {"epochs": 4, "batch_size": 16, "learning_rate": 0.003},
}
SPEC = load_recipe("mhrf-4").spec
PAPER = SPEC.preprocessing.model_copy(update={"sfreq": 250})


def recipe(**method):
    return load_recipe("mhrf-4", SMALL | {f"method.{key}": value for key, value in method.items()})


def rhythm(window, label, person, rng):
    window[0, 2 * (label % 2)] += tone((10, 22)[label // 2], SPEC.preprocessing, rng)


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    content, fitted = fit(recipe(), planted_data(SPEC, rhythm, 4, 40))
    path = tmp_path_factory.mktemp("mhrf") / "others.onnx"
    path.write_bytes(content)
    return path, fitted


def test_the_image_is_the_papers_short_time_fourier_transform():
    signals = np.random.default_rng(0).standard_normal((1, 3, 500), np.float32)
    hertz, _, power = spectrogram(
        signals[0], 250, "hann", nperseg=50, noverlap=45, nfft=500, detrend=False
    )
    rows = ((hertz >= 7) & (hertz < 15)) | np.isin(hertz, range(17, 31))
    expected = np.log(power[:, rows, :90].reshape(90, 90) * 250 / 2 + 0.3)
    image = Image(PAPER, Resolution())(torch.tensor(signals))
    np.testing.assert_allclose(image[0, 0], expected, atol=1e-4)


def test_the_default_cnn_has_the_sizes_of_table_2():
    method = type(recipe().build_method())()
    network = Network(PAPER, 4, method.filters, method.memory, method.code, method.resolution)
    convolution, dense = network.branches[0][1], network.branches[0][-1]
    assert [sum(p.numel() for p in x.parameters()) for x in (convolution, dense)] == [1250, 342060]
    assert network(torch.randn(2, 1, 3, 500))[0].shape == (2, 4)


def test_an_autoencoder_learns_to_reconstruct_with_a_sparse_code():
    torch.manual_seed(0)
    inputs, layer = torch.randn(200, 3) @ torch.randn(3, 20), SparseAutoencoder(20, 10)
    torch.nn.init.constant_(layer.encode.bias, 1)
    optimizer = torch.optim.Adam(layer.parameters(), 0.03)
    for _ in range(600):
        code, error, divergence = layer(inputs)
        optimizer.zero_grad()
        (error + divergence).backward()
        optimizer.step()
    assert error < 0.005  # A tenth of the target's variance.
    squashed = layer.decode(code).sigmoid() - layer.normalise(inputs).sigmoid()
    assert squashed.square().mean() < 0.005
    assert code.mean().item() == pytest.approx(ACTIVITY, abs=0.03)


def test_features_climb_the_loss_that_the_adversary_descends():
    features, domains = torch.randn(12, 5, requires_grad=True), torch.arange(12) % 3
    adversary = Adversary(5, 3, strength=0.5)
    weights = adversary.regressors.weight
    plain = torch.nn.functional.binary_cross_entropy_with_logits(
        adversary.regressors(features) - np.log(2), torch.eye(3)[domains], reduction="sum"
    )
    on_features, on_weights = torch.autograd.grad(plain / 12, (features, weights))
    found = torch.autograd.grad(adversary(features, domains), (features, weights))
    torch.testing.assert_close(found, (-0.5 * on_features, on_weights))


def test_the_adversary_hides_whose_window_it_is():
    def signed(window, label, person, rng):
        rhythm(window, label, person, rng)
        window[0, 1] += tone((8, 13, 19, 27)[person], SPEC.preprocessing, rng)

    data, found = planted_data(SPEC, signed, 4, 80), []
    for strength in (0, 1):
        _, fitted = fit(recipe(adversary=strength, **{"schedule.epochs": 6}), data)
        found.append(float(re.search(r"([\d.]+)% of windows", fitted.notes["Invariance"])[1]))
        assert accuracy(fitted, data) > 0.8
    assert found[1] < found[0] - 10


def test_four_classes_are_learnt_and_pictured(pretrained):
    _, fitted = pretrained
    assert accuracy(fitted, planted_data(SPEC, rhythm, 1, 60, seed=1)) > 0.85
    titles = [axes.get_title() for axes in fitted.figures["The CNN's image, by class"].axes]
    assert tuple(titles[:4]) == SPEC.classes


def test_the_papers_own_data_gets_its_30_epochs():
    assert load_recipe("bci-iv-2a").build_method().schedule.epochs == 30


def test_the_shipped_model_can_be_fine_tuned_and_keeps_its_spatial_filters():
    settings = {"method.pretrained": "mhrf", "method.schedule.learning_rate": 1e-9}
    tuning = load_recipe("mhrf-user", settings | {"method.schedule.epochs": 1})
    data, shipped = planted_data(tuning.spec, lambda *_: None, 1, 16), load_model("mhrf")
    inputs = {"windows": data.sessions[0].data}
    scores = fit(tuning, data)[1].scores(inputs)
    np.testing.assert_allclose(scores, shipped.run(inputs)[0], atol=1e-3)


def test_the_cnn_works_alone():
    _, fitted = fit(recipe(memory=0, code=[]), planted_data(SPEC, rhythm, 2, 60))
    assert "LSTM" not in {node.op_type for node in fitted.graph.graph.node}
    assert accuracy(fitted, planted_data(SPEC, rhythm, 1, 60, seed=1)) > 0.85


def test_fine_tuning_on_a_few_trials_beats_starting_from_nothing(pretrained):
    user, later = (planted_data(SPEC, rhythm, 1, 60, seed) for seed in (2, 3))
    _, tuned = fit(recipe(trials=2, pretrained=pretrained[0]), user)
    _, fresh = fit(recipe(trials=2), user)
    assert tuned.notes["Training"].startswith("8 windows")
    assert accuracy(tuned, later) > max(0.85, accuracy(fresh, later) + 0.2)
    inputs = {"windows": later.sessions[0].data}
    assert not np.allclose(tuned.scores(inputs), pretrained[1].scores(inputs), atol=1e-2)


def test_a_pretrained_model_must_fit(pretrained, tmp_path):
    data = planted_data(SPEC, rhythm, 1, 8)
    with pytest.raises(BciError, match="another size"):
        fit(recipe(pretrained=pretrained[0], memory=5), data)
    swapped = SPEC.model_copy(update={"classes": SPEC.classes[::-1]})
    with pytest.raises(BciError, match=r"trained with classes = \('left'"):
        fit(recipe(pretrained=pretrained[0]), replace(data, spec=swapped))
    (tmp_path / "toy.onnx").write_bytes(toy_model())
    with pytest.raises(BciError, match="holds no mhrf weights"):
        fit(recipe(pretrained=tmp_path / "toy.onnx"), data)


def test_a_changed_pretrained_file_is_another_recipe(pretrained, tmp_path):
    path = tmp_path / "start.onnx"
    path.write_bytes(toy_model())
    before = recipe(pretrained=path).fingerprint()
    path.write_bytes(pretrained[0].read_bytes())
    assert recipe(pretrained=path).fingerprint() != before


def test_domains_are_people_or_sessions_or_else_stretches_of_time():
    rows = planted_data(SPEC, rhythm, 2, 4).stack()
    rows = replace(rows, sessions=np.array(list("aabbaabb")))
    assert number_domains(rows, "people").tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    assert number_domains(rows, "sessions").tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert number_domains(rows[:4], "people").tolist() == [0, 1, 2, 3]


def test_the_earliest_trials_keep_all_their_windows():
    rows = planted_data(SPEC, rhythm, 1, 8).stack()
    rows = replace(rows, trials=np.arange(8) // 2, labels=np.array([0, 0, 0, 0, 1, 1, 0, 0]))
    assert np.flatnonzero(earliest_trials(rows, 1)).tolist() == [0, 1, 4, 5]


@pytest.mark.parametrize(
    "change", [{"bands": [[8, 13], [13, 30]]}, {"window": 0.25}, {"window": 0.9}]
)
def test_unsuitable_preprocessing_is_refused(change):
    unsuitable = load_recipe("mhrf", {"preprocessing": change})
    with pytest.raises(BciError, match=r"Set (preprocessing|method.resolution)"):
        fit(unsuitable, planted_data(unsuitable.spec, lambda *_: None, 2, 4))

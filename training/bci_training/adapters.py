"""Methods made of a scikit-learn estimator or a torch module that a recipe names by its path."""

import inspect
from dataclasses import replace
from typing import Any, Literal

import torch
from pydantic import Field, JsonValue
from sklearn.pipeline import make_pipeline
from torch import Tensor, nn
from torch.nn.utils import parametrize

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen
from bci_training.export import export_sklearn, export_torch, with_temperature
from bci_training.export.pipelines import epochs, export_pipeline, is_special
from bci_training.layers.covariance import covariance, logm, upper
from bci_training.method import Fitted, Method, import_path
from bci_training.networks import History, Schedule, apply, train_network
from bci_training.tuning import fit_temperature
from bci_training.windows import TrainingData

Features = Literal["tangent", "log-variance", "bins", "epochs"]
_SHRINKAGE = 0.02


class Step(Frozen):
    """A class of someone else's, and what to make it with."""

    name: str
    """Its import path."""
    arguments: dict[str, JsonValue] = Field(default_factory=dict)

    def build(self, **offered: object) -> Any:
        """Of the `offered` arguments, it gets those that it has a parameter for."""
        kind = import_path(self.name)
        parameters = inspect.signature(kind).parameters
        taken = {name: value for name, value in offered.items() if name in parameters}
        try:
            return kind(**(taken | self.arguments))
        except (TypeError, ValueError) as error:
            raise BciError(
                f"Can't make {self.name}: {error}. Its arguments are {', '.join(parameters)}."
            ) from None


class Estimator(Step, Method):
    """A scikit-learn classifier over features of each window."""

    features: Features = "tangent"
    """Each band's log covariance, each channel's log variance, or its mean in bins of time.
    `epochs` is the raw signal, and the default if the first step is pyRiemann's or MNE's."""
    bins: int = Field(20, ge=1)
    steps: tuple[Step, ...] = ()
    """Transformers that come before the classifier, such as a scaler."""

    def fit(self, data: TrainingData) -> Fitted:
        steps = [step.build(random_state=data.seed) for step in (*self.steps, self)]
        if not hasattr(steps[-1], "predict_proba"):
            raise BciError(
                f"{self.name} gives no probabilities. Choose a classifier with predict_proba."
            )
        if self.features == "epochs" or is_special(steps[0]):
            return self._fit_epochs(steps, data)
        features = _Features(self.features, self.bins, data.spec.preprocessing.n_samples)
        rows = data.stack(lambda each: apply(features, each.data), key=(self.features, self.bins))
        return export_sklearn(features, self._fitted(steps, rows.data, rows.labels), data.spec)

    def _fit_epochs(self, steps: list[Any], data: TrainingData) -> Fitted:
        from mne import use_log_level
        from pyriemann import classification, estimation, spatialfilters, tangentspace

        if "features" in self.model_fields_set and self.features != "epochs":
            raise BciError("pyRiemann's and MNE's steps take epochs. Remove method.features.")
        takes_matrices = (
            classification.MDM, classification.TSClassifier, estimation.Shrinkage,
            spatialfilters.CSP, tangentspace.TangentSpace,
        )  # fmt: skip
        if isinstance(steps[0], takes_matrices):
            steps = [estimation.Covariances("oas"), *steps]
        rows = data.stack()
        with use_log_level("warning"):
            return export_pipeline(self._fitted(steps, epochs(rows.data), rows.labels), data.spec)

    def _fitted(self, steps: list[Any], rows: Array, labels: Array) -> Any:
        try:
            return make_pipeline(*steps).fit(rows, labels)
        except (TypeError, ValueError) as error:
            raise BciError(
                f"Can't fit {self.name} on features of shape {rows.shape}: {error}"
            ) from None


class _Features(nn.Module):
    def __init__(self, kind: Features, bins: int, n_samples: int) -> None:
        super().__init__()
        self.kind = kind
        bins = min(bins, n_samples)
        members = nn.functional.one_hot(torch.arange(n_samples) * bins // n_samples)
        self.binning = members / members.sum(0)

    def forward(self, windows: Tensor) -> Tensor:
        if self.kind == "tangent":
            return upper(logm(covariance(windows), _SHRINKAGE)).flatten(1)
        if self.kind == "log-variance":
            return (windows.square().mean(3) + 1e-9).log().flatten(1)
        return (windows @ self.binning).flatten(1)


class Network(Step, Method):
    """A torch module from signals (batch, n_bands * n_channels, n_samples) to logits.

    It is offered its sizes under braindecode's names.
    """

    schedule: Schedule = Schedule()
    loss: Step = Step(name="torch.nn.CrossEntropyLoss")
    """Of logits and class numbers. A list among its arguments becomes a tensor."""
    optimizer: Step = Step(name="torch.optim.AdamW")
    """It is offered the schedule's learning rate and weight decay."""
    device: str = "cpu"
    """Where it trains, such as `cuda` or `mps`. The server always runs it on the CPU."""

    def fit(self, data: TrainingData) -> Fitted:
        rows, preprocessing = data.stack(), data.spec.preprocessing
        n_bands, n_channels, n_samples = preprocessing.shape
        sizes = {"n_chans": n_bands * n_channels, "n_times": n_samples}
        module = self.build(**sizes, n_outputs=len(data.spec.classes), sfreq=preprocessing.sfreq)
        windows, labels = torch.from_numpy(rows.data), torch.from_numpy(rows.labels)
        network = _Wrapped(module, float(windows.std()))
        self._check(network, windows[:2], len(data.spec.classes))

        history = self._train(network, windows, labels, rows.people, data.seed)
        # Constraints on weights have done their work, and ONNX lacks some of their operations.
        for layer in filter(parametrize.is_parametrized, list(module.modules())):
            for name in list(layer.parametrizations):
                parametrize.remove_parametrizations(layer, name)
        fitted = export_torch(network, data.spec)
        if len(held_out := rows[history.held_out]):
            scores = apply(lambda batch: network(batch)[0], held_out.data)
            fitted = with_temperature(fitted, fit_temperature(scores, held_out.labels))
        note = f"{len(rows)} windows; the weights of epoch {history.epochs} were kept."
        return replace(fitted, notes={"Training": note})

    def _train(
        self, network: nn.Module, windows: Tensor, labels: Tensor, people: Array, seed: int
    ) -> History:
        lists = {
            k: torch.tensor(v).float()
            for k, v in self.loss.arguments.items()
            if isinstance(v, list)
        }
        criterion = self.loss.model_copy(update={"arguments": self.loss.arguments | lists}).build()
        try:
            network.to(self.device)
            criterion.to(self.device)
        except (RuntimeError, AssertionError) as error:
            raise BciError(
                f"Can't train on '{self.device}': {error}. Change method.device."
            ) from None
        rates = {"lr": self.schedule.learning_rate, "weight_decay": self.schedule.weight_decay}
        optimizer = self.optimizer.build(params=network.parameters(), **rates)

        def loss(batch: Tensor) -> Tensor:
            logits = network(windows[batch].to(self.device))[0]
            value: Tensor = criterion(logits, labels[batch].to(self.device))
            return value

        history = train_network(network, loss, people, self.schedule, seed, optimizer)
        network.cpu()
        return history

    def _check(self, network: nn.Module, windows: Tensor, n_classes: int) -> None:
        try:
            found = f"gave shape {tuple(network.eval()(windows)[0].shape)}"
        except (RuntimeError, TypeError, ValueError, AttributeError) as error:
            found = f"failed ({error})"
        if found != f"gave shape {(len(windows), n_classes)}":
            raise BciError(
                f"{self.name} must turn signals of shape {tuple(windows.flatten(1, 2).shape)} into "
                f"logits of shape {(len(windows), n_classes)}, but it {found}. "
                "Check method.arguments and [preprocessing]."
            )


class _Wrapped(nn.Module):
    """Scales the windows, and gives what the last layer read as adaptation's features."""

    def __init__(self, module: nn.Module, deviation: float) -> None:
        super().__init__()
        self.module, self.deviation = module, deviation
        self._read: Tensor | None = None
        for layer in module.modules():
            if isinstance(layer, nn.Linear | nn.Conv1d | nn.Conv2d):
                layer.register_forward_pre_hook(self._note)

    def _note(self, layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        self._read = inputs[0]

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        scores = self.module(windows.flatten(1, 2) / self.deviation)
        return scores, (scores if self._read is None else self._read).flatten(1).clone()

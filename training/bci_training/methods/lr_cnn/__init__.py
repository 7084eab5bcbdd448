"""LR-CNN: a wide logistic regression beside a convolutional network, trained with FTRL.

Li et al. 2022, doi:10.3389/fncom.2022.909553. See models/lr-cnn.md.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bci_server.pipeline.adaptation.ftrl import FtrlProximal
from bci_server.pipeline.model.decoder import encode_participant
from bci_server.pipeline.model.spec import Ftrl, Spec, Trial
from bci_training.export import export_torch
from bci_training.layers.convolutions import KERNELS
from bci_training.layers.flashes import balanced_by_repeats, balanced_sample, with_prior
from bci_training.method import Example, Fitted, Method
from bci_training.methods.lr_cnn.latency import AnonymousSearch, LatencySearch
from bci_training.methods.lr_cnn.network import Anonymous, Network
from bci_training.networks import Schedule, train_network
from bci_training.windows import TrainingData

FREE_WINDOW, FREE_STEP = 1.0, 0.5  # Seconds.


class LrCnn(Method):
    example = Example("evoked", "lr-cnn", {"method.schedule.epochs": 4})

    kernels: tuple[PositiveInt, PositiveInt, PositiveInt] = KERNELS
    """In samples. At 100 Hz these give the paper's maps of 42, 18 and 13."""
    optimizer: Ftrl = Ftrl(alpha=0.04, beta=0.1, l1=0.03, l2=0.0)
    schedule: Schedule = Schedule(epochs=10, batch_size=64, held_out=0)
    """Its learning rate and weight decay are unused: `optimizer` has FTRL's."""
    max_windows: Annotated[int, Field(ge=16)] | Literal["all"] = 4000
    """How many flashes it learns from, as many of each class."""
    span: tuple[float, float] | None = None
    """Seconds after the marker outside which the epoch is faded out."""
    reach: float = Field(0.0, ge=0, le=0.2)
    """Seconds either way within which the user's latency is sought. With 0, it isn't."""
    unknown: float = Field(0.25, gt=0, lt=1)
    """How often a trait is hidden in training, which is what trains its unknown value."""
    free_running: bool = False
    """Export a model that needs no markers, and decodes the last 1 s every 0.5 s."""

    def fit(self, data: TrainingData) -> Fitted:
        spec = data.spec
        if self.max_windows == "all":
            rows, log_shares = balanced_by_repeats(data)
        else:
            rows, log_shares = balanced_sample(data, self.max_windows)
        traits = {name: _codes(spec, data, name) for name in data.people}
        codes = torch.tensor([traits[name] for name in rows.people], dtype=torch.int64)
        windows, labels = torch.tensor(rows.data), torch.tensor(rows.labels)
        network = Network(spec, rows.data, codes, self.kernels, self.span)

        def loss(batch: Tensor) -> Tensor:
            shown = torch.rand(codes[batch].shape) >= self.unknown * network.training
            scores, _ = network(windows[batch], codes[batch] * shown)
            return nn.functional.cross_entropy(scores, labels[batch])

        optimizer = FtrlOptimizer(network.parameters(), self.optimizer)
        history = train_network(network, loss, rows.people, self.schedule, data.seed, optimizer)
        fitted = self._export(network, spec)
        zeros = (network.wide.weight == 0).float().mean()
        note = f"{history.epochs} epochs. L1 left {zeros:.0%} of the wide weights at zero."
        return with_prior(replace(fitted, notes={"Training": note}), log_shares)

    def _export(self, network: Network, spec: Spec) -> Fitted:
        if self.free_running:  # With no marker, there is no latency to find.
            spec = _free_running(spec)
        elif self.reach:
            kind = LatencySearch if spec.participant else AnonymousSearch
            search = kind(network, spec.preprocessing, self.reach)
            return export_torch(search, spec, search.n_state)
        return export_torch(network if spec.participant else Anonymous(network), spec)


class FtrlOptimizer(torch.optim.Optimizer):
    """The server's own FTRL-Proximal, started from a network's initial weights."""

    def __init__(self, parameters: Iterable[Tensor], settings: Ftrl) -> None:
        super().__init__(parameters, {"lr": settings.alpha})
        self._learners = []
        for parameter in self.param_groups[0]["params"]:
            learner = FtrlProximal(settings, tuple(parameter.shape))
            learner.resume(parameter.detach().numpy().astype(float), learner.z, learner.n)
            self._learners.append((parameter, learner))

    def step(self, closure: Any = None) -> Any:
        for parameter, learner in self._learners:
            if parameter.grad is not None:
                learner.step(parameter.grad.numpy())
                parameter.data.copy_(torch.from_numpy(learner.weights))


def _codes(spec: Spec, data: TrainingData, person: str) -> list[int]:
    known = {k: v for k, v in data.traits.get(person, {}).items() if k in spec.participant}
    return encode_participant(spec.participant, known)


def _free_running(spec: Spec) -> Spec:
    window = max(FREE_WINDOW, spec.preprocessing.window)
    free = {"trigger": None, "tmin": 0.0, "window": window, "step": FREE_STEP}
    return spec.model_copy(
        update={
            "preprocessing": spec.preprocessing.model_copy(update=free),
            # No trial is as long as a window, so a flash's label reaches none.
            "trial": Trial(end=FREE_STEP),
            "commands": spec.commands.model_copy(update={"idle": spec.classes[:1]}),
        }
    )


METHOD = LrCnn

"""Regularised CSP and wavelet entropy, on channels picked by wMEM source localisation.

Saha et al. 2019, doi:10.3389/fninf.2019.00047. See models/rcsp-wmem.md.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_training.export import export_torch
from bci_training.layers.channels import narrowed
from bci_training.layers.csp import covariances
from bci_training.method import Example, Fitted, Method
from bci_training.methods.rcsp_wmem import figures, filters
from bci_training.methods.rcsp_wmem.head import template
from bci_training.methods.rcsp_wmem.network import Network, SubBandEntropy
from bci_training.methods.rcsp_wmem.selection import average_sources, pick_channels, trial_sources
from bci_training.networks import Schedule, apply
from bci_training.tuning import inner_folds
from bci_training.windows import TrainingData, Windows

Shares = Annotated[tuple[Annotated[float, Field(ge=0, lt=1)], ...], Field(min_length=1)]


@dataclass
class _Report:
    notes: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


class RcspWmem(Method):
    example = Example(
        "rhythm",
        "rcsp-wmem",
        {"method.betas": [0, 0.5], "method.gammas": [0, 0.1], "method.schedule.epochs": 60},
    )

    sources: Literal["trials", "average", "off"] = "trials"
    """What wMEM localises to pick channels: single trials, or each class's average."""
    channels_per_class: int = Field(8, ge=2)
    regularised: bool = True
    """If false, plain CSP with every training person weighted alike."""
    betas: Shares = filters.BETAS
    gammas: Shares = filters.GAMMAS
    matched: int = Field(8, ge=1)
    """How many people, at most half, are the specific set. Beta is the others' weight."""
    user: str | None = None
    """A person in the data whose trials choose the specific set, beta and gamma, and no more."""
    pairs: int = Field(2, ge=1)
    hidden: int = Field(10, ge=1)
    schedule: Schedule = Schedule(epochs=60, learning_rate=3e-3, batch_size=64, patience=8)

    def fit(self, data: TrainingData) -> Fitted:
        user, report = self._user(data), _Report()
        self._check(data)
        others = [person for person in data.people if person != user]
        if self.sources != "off":
            data = narrowed(data, self._pick_channels(data.only(others), report))
        n_classes = len(data.spec.classes)
        rows = data.stack(lambda session: covariances(session.data[:, 0]))
        own, rows = rows[rows.people == user], rows[rows.people != user]
        weights, gamma = np.ones(len(rows)), 0.0
        if self.regularised:
            weights, gamma = self._regularise(rows, own, n_classes, report)
        means = filters.weighted_means(rows.data, rows.labels, weights, n_classes)
        entropy = SubBandEntropy(filters.regularised_csp(means, gamma, self.pairs))
        rows = data.only(others).stack(lambda session: apply(entropy, session.data))[weights > 0]
        network = Network(entropy, rows, self.hidden, n_classes)
        network.learn(rows, weights[weights > 0], self.schedule, data.seed)
        return replace(export_torch(network, data.spec), notes=report.notes, figures=report.figures)

    def _pick_channels(self, data: TrainingData, report: _Report) -> list[str]:
        preprocessing = data.spec.preprocessing
        head = template(preprocessing.channels)
        if preprocessing.align:  # A lead field describes the channels as they were measured.
            data = data.reprocessed(preprocessing.model_copy(update={"align": None}))
        maps = (trial_sources if self.sources == "trials" else average_sources)(data, head)
        picked = pick_channels(maps, head, self.channels_per_class)
        names = [preprocessing.channels[index] for index in picked]
        report.notes["Channels"] = ", ".join(names)
        report.figures["Sources"] = figures.sources(
            maps, head, data.spec.classes, preprocessing.channels, picked
        )
        return names

    def _regularise(
        self, rows: Windows, own: Windows, n_classes: int, report: _Report
    ) -> tuple[Array, float]:
        """Each window's weight and gamma, given the covariances of training people and the user."""
        people = np.unique(np.r_[rows.people, own.people])
        table = filters.transfer_table(Windows.concatenate([rows, own]), n_classes, self.pairs)

        def best(among: Windows) -> Array:
            """Those whose decoders best suit the user, or else the rest of `among`."""
            donors = np.isin(people, among.people)
            if donors.sum() == 1:
                return people[donors]
            targets = np.isin(people, own.people) if len(own) else donors
            suits = np.nanmean(table[np.ix_(donors, targets)], axis=1)
            return people[donors][np.argsort(-suits)[: min(self.matched, donors.sum() // 2)]]

        grid = self.betas if len(set(rows.people)) > 1 else (0.0,), self.gammas
        splits = (
            [(rows, own)]
            if len(own)
            else ((rows[train], rows[test]) for train, test in inner_folds(rows.people))
        )
        scores = np.mean(
            [
                filters.score_grid(
                    train, np.isin(train.people, best(train)), test, grid, n_classes, self.pairs
                )
                for train, test in splits
            ],
            axis=0,
        )
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        beta, gamma, specific = grid[0][row], grid[1][column], best(rows)
        report.notes["Regularisation"] = f"beta {beta:g}, gamma {gamma:g}"
        report.notes["Best-matched people"] = ", ".join(specific)
        report.figures["Beta and gamma"] = figures.grid(scores, *grid)
        if len(people) > 1:
            report.figures["Who transfers to whom"] = figures.transfer(table, people.tolist())
        return filters.window_weights(np.isin(rows.people, specific), beta), gamma

    def _user(self, data: TrainingData) -> str | None:
        user = self.user or data.user
        if self.user and self.user not in data.people:
            raise BciError(
                f"method.user is '{self.user}', but the training people are "
                f"{', '.join(data.people)}. Add that person's recordings to the data folder."
            )
        # With nobody to match, the user's own trials are the training set.
        return user if self.regularised and len(data.people) > 1 else None

    def _check(self, data: TrainingData) -> None:
        n_bands, n_channels, n_samples = data.spec.preprocessing.shape
        if n_bands != 1 or n_channels < 2 or n_samples < 16:
            raise BciError(
                "rcsp-wmem needs one band, two channels or more and 16 samples or more, not "
                f"{n_bands}, {n_channels} and {n_samples}. Change the recipe's [preprocessing]."
            )


METHOD = RcspWmem

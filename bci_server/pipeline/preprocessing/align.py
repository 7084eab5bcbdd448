"""Label-free running alignment: whitens each band by the user's own recent covariance.

A causal, robust form of the Euclidean alignment of He and Wu 2020.
"""

from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Alignment
from bci_server.pipeline.snapshot import checked

WARM_UP = 10.0  # Seconds for which a window joins the estimate before it is aligned.
OUTLIER = 1.5  # No window counts for more than this many times the usual power.
MAX_ESTIMATES = 8

Names = tuple[str, ...]


@dataclass
class _Estimate:
    covariance: Array
    """(n_bands, n_usable, n_usable), before interpolation."""
    seconds: float = 0.0
    whitener: Array | None = None
    """(n_bands, n_model_channels, n_usable)."""


class Aligner:
    """Keeps an estimate for each set of usable channels, so a loose electrode spoils none."""

    def __init__(self, settings: Alignment) -> None:
        self._settings = settings
        self._estimates: dict[Names, _Estimate] = {}
        self._current: Names = ()

    def is_warm(self, usable: Names) -> bool:
        estimate = self._estimate(usable)
        return estimate is not None and estimate.seconds >= WARM_UP

    def apply(self, window: Array, usable: Names, projection: Array) -> Array:
        """(n_bands, n_usable, n_samples) to (n_bands, n_model_channels, n_samples)."""
        estimate = self._estimate(usable) or _Estimate(_covariance(window))
        if estimate.whitener is None:
            estimate.whitener = self._whitener(estimate.covariance, projection)
        aligned: Array = estimate.whitener @ window
        return aligned

    def update(self, window: Array, usable: Names, projection: Array, seconds: float) -> None:
        """Learn from a window that brings `seconds` of new signal."""
        covariance, estimate = _covariance(window), self._estimate(usable)
        if estimate is None:
            estimate = self._keep(usable, _Estimate(covariance))
        excess = (_variances(covariance) / _variances(estimate.covariance)).mean(axis=1)
        covariance = covariance / np.maximum(excess / OUTLIER, 1)[:, None, None]
        estimate.seconds = estimate.seconds * np.exp(-seconds / self._settings.memory) + seconds
        estimate.covariance += (covariance - estimate.covariance) * (seconds / estimate.seconds)
        estimate.whitener = self._whitener(estimate.covariance, projection)

    def snapshot(self) -> dict[str, Array]:
        return {
            f"align.{index}.{field}": np.array(value)
            for index, (names, estimate) in enumerate(self._estimates.items())
            for field, value in (
                ("channels", names),
                ("covariance", estimate.covariance),
                ("seconds", estimate.seconds),
            )
        }

    def restore(self, snapshot: dict[str, Array]) -> None:
        stems = [key.removesuffix("channels") for key in snapshot if key.endswith(".channels")]
        estimates = {}
        for stem in stems:
            names = tuple(map(str, np.ravel(snapshot[f"{stem}channels"])))
            bands = np.shape(snapshot.get(f"{stem}covariance", ()))[:1]
            covariance = checked(snapshot, f"{stem}covariance", (*bands, len(names), len(names)))
            estimates[names] = _Estimate(covariance, float(checked(snapshot, f"{stem}seconds", ())))
        self._current, self._estimates = (), estimates

    def _estimate(self, usable: Names) -> _Estimate | None:
        """The estimate for these channels, cut from a wider one if that has seen more."""
        if usable != self._current:
            wider = [names for names in self._estimates if set(usable) <= set(names)]
            if not wider:
                return None
            names = max(wider, key=lambda names: self._estimates[names].seconds)
            best, picks = self._estimates[names], [names.index(name) for name in usable]
            self._keep(usable, _Estimate(best.covariance[:, picks][:, :, picks], best.seconds))
        return self._estimates[usable]

    def _keep(self, usable: Names, estimate: _Estimate) -> _Estimate:
        self._estimates.pop(usable, None)
        if len(self._estimates) >= MAX_ESTIMATES:
            widest = max(self._estimates, key=len)
            del self._estimates[next(names for names in self._estimates if names != widest)]
        self._current, self._estimates[usable] = usable, estimate
        return estimate

    def _whitener(self, covariance: Array, projection: Array) -> Array:
        # Correlation, not covariance: then no channel's gain can matter.
        variances = np.maximum(np.vecdot(projection @ covariance, projection), 1e-30)
        whitener: Array = projection / np.sqrt(variances)[:, :, None]
        if not self._settings.whiten:
            return whitener.astype(np.float32)
        if len(projection) <= projection.shape[1]:
            return self._whiten(whitener, covariance).astype(np.float32)
        # A small cap spans only part of the model's channels, where the same result costs less.
        span, within = np.linalg.qr(whitener)
        return np.asarray(span @ self._whiten(within, covariance), np.float32)

    def _whiten(self, mixing: Array, covariance: Array) -> Array:
        powers, axes = np.linalg.eigh(mixing @ covariance @ mixing.mT)
        # Shrinkage keeps duplicated, interpolated and average-referenced channels finite.
        scales = (np.maximum(powers, 0) + self._settings.shrinkage) ** -0.5
        whitened: Array = (axes * scales[:, None]) @ axes.mT @ mixing
        return whitened


def _covariance(window: Array) -> Array:
    precise = window.astype(float)
    covariance: Array = precise @ precise.mT / window.shape[-1]
    return covariance


def _variances(covariance: Array) -> Array:
    variances: Array = np.maximum(covariance.diagonal(axis1=1, axis2=2), 1e-30)
    return variances

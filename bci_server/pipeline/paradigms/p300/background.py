"""Turns a flash's window into features, and follows the background EEG that they lie in."""

from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing

BIN = 0.04  # Seconds.
MOST_BINS = 40
MEMORY = 2000  # Flashes over which the background's moments forget.
LEVEL_MEMORY = 200  # The same for each channel's amplitude.
LOUDNESS = 0.4  # How far a loud channel is turned down: it holds more noise, not more response.
MOST_ODDS = 5.0  # No single flash, such as one with a blink in it, may decide.
TIME_SHRINKAGE, SCALP_SHRINKAGE = 0.12, 0.1

# All that is assumed of a response: it is smooth, and mostly lies within this span of seconds.
SPAN = (0.13, 0.58)
SMOOTHNESS = 0.04

TINY = 1e-12


@dataclass(frozen=True)
class Whitening:
    """Axes along which the background has unit variance, and a response's parts are independent."""

    scalp: Array
    """(n_signals, n_signals)."""
    time: Array
    """(n_bins, n_waves)."""
    score_gain: float
    in_score: Array
    """(n_signals * n_waves,): how much of each axis the model's score already tells."""
    shares: Array
    """(n_signals * n_waves,): the share of a response's power that is expected on each axis."""

    def __call__(self, features: Array) -> Array:
        """(n, n_features) to (n, n_axes). The model's score stays first."""
        score = features[:, :1] * self.score_gain
        bins = features[:, 1:].reshape(len(features), len(self.scalp), len(self.time))
        waves = (self.scalp @ bins @ self.time).reshape(len(features), -1)
        return np.hstack([score, waves - score * self.in_score])


class Background:
    """Takes the covariance as one over the scalp times one over time, which needs few flashes."""

    def __init__(self, preprocessing: Preprocessing) -> None:
        n_bands, n_channels, n_samples = preprocessing.shape
        self._width = max(round(BIN * preprocessing.sfreq), -(-n_samples // MOST_BINS))
        n_signals, n_bins = self._shape = n_bands * n_channels, n_samples // self._width
        times = preprocessing.tmin + (np.arange(n_bins) + 0.5) * self._width / preprocessing.sfreq
        self._waves = _likely_waves(times)
        self.n_features = 1 + n_signals * n_bins
        self.reset()

    def reset(self) -> None:
        n_signals, n_bins = self._shape
        self.moments = {
            "count": np.zeros(()),
            "level": np.zeros(n_signals),
            "mean": np.zeros(self.n_features),
            "with_score": np.zeros(self.n_features),
            "scalp": np.zeros((n_signals, n_signals)),
            "time": np.zeros((n_bins, n_bins)),
        }

    def features(self, window: Array, score: float) -> Array:
        """The model's log odds, then each signal's bins, in units of its usual amplitude."""
        return self._features(*_signals_and_level(window), score)

    def _features(self, signals: Array, level: Array, score: float) -> Array:
        (n_signals, n_bins), usual = self._shape, self.moments["level"]
        scale = np.sqrt((1 - LOUDNESS) * usual**2 + LOUDNESS * level**2) + TINY
        bins = signals[:, : n_bins * self._width].reshape(n_signals, n_bins, -1).sum(axis=2)
        middle = self.moments["mean"][0]
        score = min(max(score, middle - MOST_ODDS), middle + MOST_ODDS)
        return np.concatenate([[score], (bins / (self._width * scale)[:, None]).ravel()])

    def observe(self, window: Array, score: float) -> Array:
        """Learn from a flash, and return its features."""
        moments = self.moments
        count = min(float(moments["count"]) + 1, MEMORY)
        moments["count"] = np.array(count, float)
        signals, level = _signals_and_level(window)
        moments["level"] += (level - moments["level"]) / min(count, LEVEL_MEMORY)
        features = self._features(signals, level, score)
        moments["mean"] += (features - moments["mean"]) / count
        centred = features - moments["mean"]
        bins = centred[1:].reshape(self._shape)
        products = {
            "with_score": centred * centred[0],
            "scalp": bins @ bins.T,
            "time": bins.T @ bins,
        }
        for name, product in products.items():
            moments[name] += (product - moments[name]) / count
        return features

    def whitening(self) -> Whitening:
        scalp, scalp_shares = self._over_the_scalp()
        time, time_shares = self._over_time(n_live=scalp_shares.sum())
        with_score = self.moments["with_score"]
        gain = float(with_score[0] ** -0.5) if with_score[0] > TINY else 0.0
        in_score = gain * scalp @ with_score[1:].reshape(self._shape) @ time
        shares = np.outer(scalp_shares, time_shares).ravel() + TINY
        return Whitening(scalp, time, gain, in_score.ravel(), shares / shares.sum())

    def _over_the_scalp(self) -> tuple[Array, Array]:
        """The whitening, and for each axis 1 if it has signal, down to 0 if it is empty."""
        powers, axes = np.linalg.eigh(self.moments["scalp"])
        powers = np.maximum(powers, 0) + TINY
        # Not the mean, which empty and duplicated channels would lower.
        typical = powers @ powers / powers.sum()
        shrunk = (powers + SCALP_SHRINKAGE * typical) / (1 + SCALP_SHRINKAGE)
        live = powers / shrunk
        return (axes / np.sqrt(shrunk / (powers.sum() / live.sum()))).T, live

    def _over_time(self, n_live: float) -> tuple[Array, Array]:
        """The whitening, and how much of a response is expected along each axis."""
        # The background is stationary, so its covariance depends on the lag alone.
        lags = np.arange(self._shape[1])
        by_lag = np.array([self.moments["time"].trace(lag) for lag in lags]) / (len(lags) * n_live)
        covariance = by_lag[np.abs(lags[:, None] - lags)]
        covariance += (TIME_SHRINKAGE * by_lag[0] + TINY) * np.eye(len(lags))
        filters = np.linalg.solve(covariance, self._waves)
        powers, axes = np.linalg.eigh(self._waves.T @ filters)
        return filters @ axes / np.sqrt(powers), powers


def _likely_waves(times: Array) -> Array:
    """(n_bins, n_waves): a response is taken to be a random sum of these."""
    rise, fall = np.tanh((times - SPAN[0]) / 0.06), np.tanh((SPAN[1] - times) / 0.12)
    envelope = 0.05 + (1 + rise) * (1 + fall) / 4
    nearness = np.exp(-0.5 * ((times[:, None] - times) / SMOOTHNESS) ** 2)
    powers, waves = np.linalg.eigh(np.outer(envelope, envelope) * nearness)
    strong = powers > 0.03 * powers.max()
    return np.asarray(waves[:, strong] * np.sqrt(powers[strong]))


def _signals_and_level(window: Array) -> tuple[Array, Array]:
    signals = window.reshape(-1, window.shape[-1]).astype(float)
    return signals, np.sqrt(np.vecdot(signals, signals) / signals.shape[1])

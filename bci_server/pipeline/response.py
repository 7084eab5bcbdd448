"""A user's response to flicker, learnt without labels, and the odds that a look holds it.

Each harmonic's Fourier coefficients are taken to be complex Gaussian: with the background's
covariance where nothing flickers, plus the response's where something does. A user with a faint
response thus gets small odds, which is what keeps `confidence` a promise.

Shapes are named by k (rates), h (harmonics) and c (channels, or spatial filters).
"""

import numpy as np

from bci_server.pipeline.spectrum import DETUNINGS, Look
from bci_server.pipeline.stream import Array

USUAL = np.array([0.15, 0.08, 0.04])  # A new user's signal to noise a second, by harmonic.
# Looks' worth of belief in that, and in a rate having the same scalp pattern as the others.
PRIOR, SHARING = 5, 10
BACKGROUND_MEMORY, RESPONSE_MEMORY = 15, 150  # Looks.
TRUST = 30  # Frequencies' worth of belief that a look's background has the usual shape.
TAILS = 30  # Degrees of freedom of the noise, whose tails are heavier than a Gaussian's.
OUTLIER = 40  # No look teaches more than this many times one channel's background.
SHRINKAGE = 1e-5  # Keeps the background invertible when channels are interpolated or bridged.
_DETUNING_PRIOR = -0.5 * (DETUNINGS / DETUNINGS[2]) ** 2
_DETUNING_PRIOR -= np.logaddexp.reduce(_DETUNING_PRIOR)


class Response:
    def __init__(self, audible: Array, n_channels: int) -> None:
        """`audible` (k, h) says which harmonics lie in the model's band."""
        self._audible = audible
        self._background = np.zeros((*audible.shape, n_channels, n_channels), complex)
        self._excess = np.zeros_like(self._background)
        """The summed cross-spectra above the background, of the looks that seemed to hold each."""
        self._seen, self._n_looks = np.zeros(len(audible)), 0.0

    def odds(self, look: Look) -> Array:
        """The log-likelihood ratio (k,) of each rate against no flicker."""
        if not self._n_looks:
            self._follow(look.background)
        return np.asarray(np.logaddexp.reduce(self._odds_by_detuning(look), axis=0))

    def learn(self, look: Look, shares: Array) -> None:
        """`shares` (k,) is how probable it is that the user looked at each rate."""
        rates = np.arange(len(shares))
        peaks = look.peaks[self._odds_by_detuning(look).argmax(axis=0), rates]
        level = self._level(self._powers(look.background))
        power = (np.abs(self._filters @ peaks[..., None]) ** 2).sum(axis=(-2, -1))
        scale = np.maximum(level, power / OUTLIER)[..., None, None]
        excess = peaks[..., None] * peaks[..., None, :].conj() / scale - self._background
        weights = (shares[:, None] * self._audible)[..., None, None] / look.seconds
        kept = 1 - shares.sum() / RESPONSE_MEMORY
        self._excess, self._seen = (
            kept * self._excess + weights * excess,
            kept * self._seen + shares,
        )
        self._follow(look.background / max(1.0, level.mean() / 2))

    def snapshot(self) -> dict[str, Array]:
        spectra = np.array([self._background, self._excess])
        return {"spectra": spectra.view(float), "counts": np.r_[self._seen, self._n_looks]}

    def restore(self, snapshot: dict[str, Array]) -> None:
        self._background, self._excess = np.array(snapshot["spectra"], float).view(complex)
        self._seen, self._n_looks = snapshot["counts"][:-1], float(snapshot["counts"][-1])
        if self._n_looks:
            self._fit_filters()

    def _follow(self, background: Array) -> None:
        self._n_looks = min(self._n_looks + 1, BACKGROUND_MEMORY)
        self._background = self._background + (background - self._background) / self._n_looks
        self._fit_filters()

    def _fit_filters(self) -> None:
        """Spatial filters that whiten the background and separate the response's components."""
        n_channels = self._background.shape[-1]
        power = np.einsum("khcc->kh", self._background).real[..., None, None] / n_channels + 1e-30
        shrunk = self._background + SHRINKAGE * power * np.eye(n_channels)
        whitener = np.linalg.inv(np.linalg.cholesky(shrunk))

        def whiten(spectra: Array) -> Array:
            return np.asarray(whitener @ spectra @ whitener.mT.conj())

        noise = whiten(self._background)
        rank = np.maximum(np.einsum("khcc->kh", noise).real, 0.5)[..., None, None]
        usual = USUAL[:, None, None] * noise * n_channels / rank
        seen = (self._seen[:, None] * self._audible)[..., None, None]
        pooled = whiten((self._excess / power).sum(axis=0) * power)
        shared = (pooled + PRIOR * usual) / (seen.sum(axis=0) + PRIOR)
        own = (whiten(self._excess) + SHARING * shared) / (seen + SHARING)
        strengths, axes = np.linalg.eigh(own)
        self._strengths, self._filters = np.maximum(strengths, 0), axes.mT.conj() @ whitener
        self._usual = self._powers(self._background)
        """About 1 for each filter, but 0 for those that interpolated channels leave empty."""

    def _odds_by_detuning(self, look: Look) -> Array:
        powers = self._powers(look.background)
        share = look.n_neighbours / (look.n_neighbours + TRUST)
        noise = share * powers + (1 - share) * self._level(powers)[..., None]
        ratio = np.abs(self._filters @ look.peaks[..., None])[..., 0] ** 2 / noise / TAILS
        gain = 1 + look.seconds * self._strengths
        odds = (TAILS + 1) * (np.log1p(ratio) - np.log1p(ratio / gain)) - self._usual * np.log(gain)
        return np.asarray((odds.sum(-1) * self._audible).sum(-1) + _DETUNING_PRIOR[:, None])

    def _powers(self, spectra: Array) -> Array:
        return np.asarray(((self._filters @ spectra) * self._filters.conj()).sum(-1).real)

    def _level(self, powers: Array) -> Array:
        """A look's background over the usual one (k, h)."""
        return np.asarray(np.maximum(powers.sum(-1) / np.maximum(self._usual.sum(-1), 0.5), 1e-12))

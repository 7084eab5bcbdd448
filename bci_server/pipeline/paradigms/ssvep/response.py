"""A user's response to flicker, learnt without labels, and the odds that an epoch holds it.

Each harmonic's Fourier coefficients are taken to be complex Gaussian: with the background's
covariance where nothing flickers, plus the response's where something does. A user with a faint
response thus gets small odds, which is what keeps `confidence` a promise.

Shapes are named by k (rates), h (harmonics) and c (channels, or spatial filters).
"""

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.paradigms.ssvep.spectrum import DETUNINGS, EpochSpectrum

PRIOR_EPOCHS = 5  # The prior counts as this many epochs of the user's own signal.
SHARED_EPOCHS = 10  # The pattern that all frequencies share counts as this many of one's own.
BACKGROUND_MEMORY, RESPONSE_MEMORY = 15, 150  # Epochs over which each is averaged.
USUAL_BINS = 30  # The usual background counts as this many of an epoch's neighbouring bins.
TAILS = 30  # Degrees of freedom of the noise, whose tails are heavier than a Gaussian's.
OUTLIER = 40  # An epoch's peak is capped at this many times one channel's background.
SHRINKAGE = 1e-5  # Keeps the background invertible when channels are interpolated or bridged.
_DETUNING_PRIOR = -0.5 * (DETUNINGS / DETUNINGS[2]) ** 2
_DETUNING_PRIOR -= np.logaddexp.reduce(_DETUNING_PRIOR)


class Response:
    def __init__(self, in_band: Array, n_channels: int, prior_snr: Array) -> None:
        """`in_band` (k, h) says which harmonics lie in the model's band."""
        self._in_band, self._prior_snr = in_band, prior_snr
        self._background = np.zeros((*in_band.shape, n_channels, n_channels), complex)
        self._excess = np.zeros_like(self._background)
        """The summed cross-spectra above the background, of the epochs that seemed to hold each."""
        self._seen, self._n_epochs = np.zeros(len(in_band)), 0.0

    def odds(self, epoch: EpochSpectrum) -> Array:
        """The log-likelihood ratio (k,) of each rate against no flicker."""
        if not self._n_epochs:
            self._update_background(epoch.background)
        return np.asarray(np.logaddexp.reduce(self._odds_by_detuning(epoch), axis=0))

    def update(self, epoch: EpochSpectrum, shares: Array) -> None:
        """`shares` (k,) is how probable it is that the user looked at each rate."""
        rates = np.arange(len(shares))
        peaks = epoch.peaks[self._odds_by_detuning(epoch).argmax(axis=0), rates]
        level = self._level(self._powers(epoch.background))
        power = (np.abs(self._filters @ peaks[..., None]) ** 2).sum(axis=(-2, -1))
        scale = np.maximum(level, power / OUTLIER)[..., None, None]
        excess = peaks[..., None] * peaks[..., None, :].conj() / scale - self._background
        weights = (shares[:, None] * self._in_band)[..., None, None] / epoch.seconds
        kept = 1 - shares.sum() / RESPONSE_MEMORY
        self._excess, self._seen = (
            kept * self._excess + weights * excess,
            kept * self._seen + shares,
        )
        self._update_background(epoch.background / max(1.0, level.mean() / 2))

    def snapshot(self) -> dict[str, Array]:
        spectra = np.array([self._background, self._excess])
        return {"spectra": spectra.view(float), "counts": np.r_[self._seen, self._n_epochs]}

    def restore(self, snapshot: dict[str, Array]) -> None:
        self._background, self._excess = np.array(snapshot["spectra"], float).view(complex)
        self._seen, self._n_epochs = snapshot["counts"][:-1], float(snapshot["counts"][-1])
        if self._n_epochs:
            self._fit_filters()

    def _update_background(self, background: Array) -> None:
        self._n_epochs = min(self._n_epochs + 1, BACKGROUND_MEMORY)
        self._background = self._background + (background - self._background) / self._n_epochs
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
        usual = self._prior_snr[:, None, None] * noise * n_channels / rank
        seen = (self._seen[:, None] * self._in_band)[..., None, None]
        pooled = whiten((self._excess / power).sum(axis=0) * power)
        shared = (pooled + PRIOR_EPOCHS * usual) / (seen.sum(axis=0) + PRIOR_EPOCHS)
        own = (whiten(self._excess) + SHARED_EPOCHS * shared) / (seen + SHARED_EPOCHS)
        strengths, axes = np.linalg.eigh(own)
        self._strengths, self._filters = np.maximum(strengths, 0), axes.mT.conj() @ whitener
        self._usual = self._powers(self._background)
        """About 1 for each filter, but 0 for those that interpolated channels leave empty."""

    def _odds_by_detuning(self, epoch: EpochSpectrum) -> Array:
        powers = self._powers(epoch.background)
        share = epoch.n_neighbours / (epoch.n_neighbours + USUAL_BINS)
        noise = share * powers + (1 - share) * self._level(powers)[..., None]
        ratio = np.abs(self._filters @ epoch.peaks[..., None])[..., 0] ** 2 / noise / TAILS
        gain = 1 + epoch.seconds * self._strengths
        odds = (TAILS + 1) * (np.log1p(ratio) - np.log1p(ratio / gain)) - self._usual * np.log(gain)
        return np.asarray((odds.sum(-1) * self._in_band).sum(-1) + _DETUNING_PRIOR[:, None])

    def _powers(self, spectra: Array) -> Array:
        return np.asarray(((self._filters @ spectra) * self._filters.conj()).sum(-1).real)

    def _level(self, powers: Array) -> Array:
        """An epoch's background over the usual one (k, h)."""
        return np.asarray(np.maximum(powers.sum(-1) / np.maximum(self._usual.sum(-1), 0.5), 1e-12))

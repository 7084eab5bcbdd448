"""FTRL-Proximal (McMahan et al. 2013) for a linear map from features to logits."""

import numpy as np

from bci_server.pipeline.spec import Ftrl
from bci_server.pipeline.stream import Array


class FtrlProximal:
    def __init__(self, settings: Ftrl, shape: tuple[int, ...]) -> None:
        self._settings = settings
        self.z, self.n = np.zeros(shape), np.zeros(shape)

    @property
    def weights(self) -> Array:
        s = self._settings
        shrunk = np.sign(self.z) * np.maximum(np.abs(self.z) - s.l1, 0)
        weights: Array = -shrunk / ((s.beta + np.sqrt(self.n)) / s.alpha + s.l2)
        return weights

    def step(self, gradient: Array) -> None:
        n = self.n + gradient**2
        sigma = (np.sqrt(n) - np.sqrt(self.n)) / self._settings.alpha
        self.z, self.n = self.z + gradient - sigma * self.weights, n

"""FTRL-Proximal: online learning with a rate for each weight, and exact zeros under L1.

McMahan et al. 2013, doi:10.1145/2487575.2488200. After each step the weights minimise equation 4
of Li et al. 2022, doi:10.3389/fncom.2022.909553, with beta / alpha added to its L2 penalty.
"""

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Ftrl


class FtrlProximal:
    """Weights that start at zero. A step replaces the arrays, so those handed out never change."""

    def __init__(self, settings: Ftrl, shape: tuple[int, ...]) -> None:
        self._settings = settings
        self.weights: Array = np.zeros(shape)
        self.z: Array = np.zeros(shape)
        """The summed gradients, less each step's pull towards the weights of its time."""
        self.n: Array = np.zeros(shape)
        """The summed squared gradients."""

    def step(self, gradient: Array) -> None:
        n = self.n + gradient**2
        sigma = (np.sqrt(n) - np.sqrt(self.n)) / self._settings.alpha
        self.z, self.n = self.z + gradient - sigma * self.weights, n
        shrunk = np.sign(self.z) * np.maximum(np.abs(self.z) - self._settings.l1, 0)
        self.weights = -shrunk / self._stiffness()

    def resume(self, weights: Array, z: Array, n: Array) -> None:
        """Carry on from these weights, even if they were learnt under other settings."""
        self.weights, self.n, l1 = weights, n, self._settings.l1
        implied = -weights * self._stiffness() - np.sign(weights) * l1
        self.z = np.where(weights == 0, np.clip(z, -l1, l1), implied)

    def _stiffness(self) -> Array:
        settings = self._settings
        stiffness: Array = (settings.beta + np.sqrt(self.n)) / settings.alpha + settings.l2
        return stiffness

"""The peers' decoder: covariance, running alignment, tangent space and logistic regression.

It does less than ours: one band, no notch, no resampling, no quality checks and no commands.
"""

import numpy as np
from numpy.typing import NDArray
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.contenders.publisher import Publisher
from benchmarks.eeg import CLASSES, MOTOR, noise

_MEMORY = 600  # Windows.


class Decoder:
    def __init__(self) -> None:
        # Fitted to noise: the weights' values don't change how long a prediction takes.
        windows = noise(20 * len(MOTOR), 100).reshape(20, len(MOTOR), -1) / 20
        self._covariances = Covariances("scm")
        self._classifier = make_pipeline(TangentSpace(), LogisticRegression())
        self._classifier.fit(self._covariances.transform(windows.astype(float)), CLASSES * 10)
        self._mean, self._count = np.zeros((len(MOTOR), len(MOTOR))), 0
        self._whitener = np.eye(len(MOTOR))
        self._publisher = Publisher()

    def __call__(self, window: NDArray[np.floating], lsl_time: float) -> None:
        """Publish the prediction for a filtered window (n_channels, n_samples)."""
        covariance = self._covariances.transform(np.asarray(window, float)[None])
        aligned = self._whitener @ covariance @ self._whitener
        probabilities = self._classifier.predict_proba(aligned)[0]
        self._publisher.publish(
            lsl_time,
            label=CLASSES[probabilities.argmax()],
            probabilities=dict(zip(CLASSES, probabilities.tolist(), strict=True)),
        )
        # After publishing, as ours does.
        self._count = min(self._count + 1, _MEMORY)
        self._mean += (covariance[0] - self._mean) / self._count
        values, vectors = np.linalg.eigh(self._mean)
        self._whitener = vectors / np.sqrt(values) @ vectors.T

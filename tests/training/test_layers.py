import numpy as np
import pytest
import torch
from pyriemann.tangentspace import TangentSpace

from bci_training.layers.covariance import covariance, logm, upper


@pytest.mark.parametrize(("n_channels", "shrinkage"), [(3, 1), (16, 0.02), (21, 0.5), (64, 0.01)])
def test_the_tangent_vectors_are_pyriemann_s(n_channels, shrinkage):
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((5, n_channels, 40)) * rng.lognormal(2, 1, (5, n_channels, 1))
    matrices = covariance(torch.tensor(signals).float())
    variance = np.mean(signals**2, axis=(1, 2), keepdims=True)
    shrunk = matrices.numpy() + shrinkage * variance * np.eye(n_channels)
    expected = TangentSpace().fit(np.eye(n_channels)[None]).transform(shrunk)
    np.testing.assert_allclose(upper(logm(matrices, shrinkage)), expected, atol=0.02)

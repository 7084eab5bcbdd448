import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from bci_server.pipeline.adaptation.ftrl import FtrlProximal
from bci_server.pipeline.model.spec import Ftrl


def test_two_steps_worked_by_hand():
    ftrl = FtrlProximal(Ftrl(alpha=0.5, beta=1, l1=1, l2=2), (2,))
    ftrl.step(np.array([3.0, 0.5]))
    # z = 3 and n = 9, so w = -(3 - 1) / ((1 + 3) / 0.5 + 2). The other z is under l1.
    assert ftrl.weights.tolist() == [pytest.approx(-0.2), 0]
    ftrl.step(np.array([4.0, -1.2]))
    # n = 25, sigma = (5 - 3) / 0.5, z = 3 + 4 + 4 * 0.2, w = -(7.8 - 1) / ((1 + 5) / 0.5 + 2).
    assert ftrl.z == pytest.approx([7.8, -0.7])
    assert ftrl.weights.tolist() == [pytest.approx(-6.8 / 14), 0]


def learn(settings, n_steps):
    """Logistic regression in which only the first two of eight features matter."""
    rng, ftrl = np.random.default_rng(0), FtrlProximal(settings, (8,))
    gradients, iterates = [], []
    for x in rng.standard_normal((n_steps, 8)):
        iterates.append(ftrl.weights)
        gradients.append((expit(x @ ftrl.weights) - (x[0] > x[1])) * x)
        ftrl.step(gradients[-1])
    return ftrl, np.array(gradients), np.array(iterates)


@pytest.mark.parametrize("l1", [0, 1.5])
def test_weights_minimise_the_papers_equation_4(l1):
    settings = Ftrl(alpha=0.3, beta=0.7, l1=l1, l2=0.4)
    ftrl, gradients, iterates = learn(settings, 40)
    # The sigmas add up to the inverse of the learning rate.
    inverse_rates = (settings.beta + np.sqrt(np.cumsum(gradients**2, axis=0))) / settings.alpha
    sigmas = np.diff(inverse_rates, axis=0, prepend=0)

    def objective(halves):  # Split by sign, which makes the L1 term smooth.
        w = halves[:8] - halves[8:]
        proximal = (sigmas * (w - iterates) ** 2).sum() / 2
        return gradients.sum(0) @ w + proximal + l1 * halves.sum() + settings.l2 * w @ w / 2

    best = minimize(objective, np.zeros(16), bounds=[(0, None)] * 16, tol=1e-14).x
    np.testing.assert_allclose(ftrl.weights, best[:8] - best[8:], atol=1e-5)


def test_l1_gives_exact_zeros():
    assert np.flatnonzero(learn(Ftrl(alpha=0.05, beta=1, l1=15), 300)[0].weights).tolist() == [0, 1]
    assert learn(Ftrl(l1=0), 300)[0].weights.all()


def test_resuming_under_other_settings_keeps_the_weights():
    old = learn(Ftrl(alpha=0.3, l1=15), 300)[0]
    new = FtrlProximal(Ftrl(alpha=0.01, l1=0.1), (8,))
    new.resume(old.weights, old.z, old.n)
    new.step(np.zeros(8))
    np.testing.assert_allclose(new.weights, old.weights)

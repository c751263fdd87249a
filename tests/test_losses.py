import numpy as np
import pytest

from madnis_core.learning.losses import Strata, tail_loss, variance_loss

LOSSES = {
    "madnis": lambda strata: variance_loss(strata, stratified=True),
    "variance": lambda strata: variance_loss(strata, stratified=False),
    "tail": lambda strata: tail_loss(strata, 3.0),
}
INDEX = np.repeat(np.array([0, 2, 3], np.int32), [30, 12, 8])
TARGET, LOG_G, LOG_ALPHA = np.random.default_rng(0).normal(size=(3, 50)) * [[1], [0.1], [0.1]]


def evaluate(name, log_g, log_alpha):
    """For points that were drawn uniformly."""
    return LOSSES[name](Strata(INDEX, TARGET * np.exp(log_alpha - log_g), np.exp(log_g)))


@pytest.mark.parametrize("name", LOSSES)
def test_gradients_match_finite_differences(name):
    loss = evaluate(name, LOG_G, LOG_ALPHA)
    for point, step in enumerate(1e-6 * np.eye(50)):
        for slope, (a, b) in ((loss.by_density, (step, 0)), (loss.by_alpha, (0, step))):
            up, down = (evaluate(name, LOG_G + s * a, LOG_ALPHA + s * b).value for s in (1, -1))
            assert slope[point] == pytest.approx((up - down) / 2e-6, abs=1e-7)


def test_values_are_the_papers():
    sigma = np.array([np.abs(TARGET[k == INDEX]).std() for k in (0, 2, 3)])
    zero = np.zeros(50)
    assert np.exp(evaluate("madnis", zero, zero).value) == pytest.approx(sigma.sum() ** 2)
    assert np.exp(evaluate("variance", zero, zero).value) == pytest.approx(
        50 / np.array([30, 12, 8]) @ sigma**2
    )


def test_control_variate_leaves_no_gradient_at_equal_weights():
    strata = Strata(INDEX, 1.0 + INDEX, np.ones(50))
    pull = tail_loss(strata, 3.0).by_density
    assert np.abs(pull).min() > 1e-4
    np.testing.assert_allclose(strata.centred(pull, np.ones(50)), 0, atol=1e-15)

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


@pytest.mark.parametrize("name", ["madnis", "variance"])
def test_the_variance_of_a_reused_batch_is_that_of_its_weights(name):
    """The mean of g / q is 1 only on average, which must not drown a spread of 1%."""
    index, weight, ratio = np.zeros(50, np.int32), 1 + 0.01 * TARGET, np.exp(LOG_G)
    ratio *= 1.002 / ratio.mean()
    loss = LOSSES[name](Strata(index, weight, ratio))
    assert np.exp(loss.value / 2) == pytest.approx(weight.std(), rel=0.1)


def test_the_guards_points_only_ever_attract_the_flow():
    loss = variance_loss(Strata(INDEX, TARGET, np.ones(50)), True, flow_share=np.zeros(50))
    assert (loss.by_density < 0).all()

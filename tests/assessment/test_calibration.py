"""Standard errors, interval ends, p-values and shares of choices, against their theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc


def normal_rows(n, rho, seed=0):
    """Their second moments are exactly those of a standard normal pair with this correlation."""
    rows = np.random.default_rng(seed).normal(size=(n, 2))
    return np.sqrt(n) * np.linalg.qr(rows)[0] @ np.linalg.cholesky([[1, rho], [rho, 1]]).T


def test_standard_errors_make_up_for_the_variance_that_small_groups_lose():
    """Resampling within pairs of rows shows only half of the variance."""
    n, rho = 2000, 0.5
    joint = wc.fit_joint(normal_rows(n, rho), "gaussian", margins=stats.norm())
    with pytest.warns(wc.WcjaxWarning, match="cover 50% of their group"):
        refits = wc.bootstrap(
            joint, replicates=399, block_length=1, groups=np.arange(n) // 2, progress=False
        )
    exact = (1 - rho**2) / np.sqrt(n * (1 + rho**2))
    assert_allclose(refits.standard_errors["rho"], exact, rtol=0.17)


@pytest.mark.parametrize(("level", "place"), [(0.95, 1), (0.9, 2), (0.5, 10)])
def test_an_interval_ends_at_the_same_rank_from_either_side(level, place):
    """A fortieth draw falls below the k-th of 39 with probability k / 40."""
    joint = wc.fit_joint(normal_rows(200, 0.5), "gaussian", margins=stats.norm())
    refits = wc.bootstrap(joint, replicates=39, method="parametric", progress=False)
    ordered = np.sort(refits.parameters["rho"])
    assert refits.confidence_intervals(level)["rho"] == (ordered[place - 1], ordered[-place])


@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_the_p_value_of_a_hopeless_model_counts_the_record_itself():
    joint = wc.fit_joint(wc.Clayton(4.0).sample(0, 400), "gumbel", margins="ranks")
    assert wc.goodness_of_fit(joint, replicates=19, serial=False, progress=False).p_value == 1 / 20


def test_replicates_charge_a_model_for_its_parameters():
    """A correlation of one standard error gains N(½, 1) in log-likelihood, and AIC charges 1."""
    n, replicates = 900, 299
    joint = wc.fit_joint(
        normal_rows(n, 1 / np.sqrt(n)),
        [wc.Independence(), "gaussian"],
        margins=stats.norm(),
        criterion="aic",
    )
    refits = wc.bootstrap(joint, replicates=replicates, block_length=1, progress=False)
    assert_allclose(refits.choices["gaussian"] / replicates, stats.norm.sf(1, 0.5), atol=0.11)

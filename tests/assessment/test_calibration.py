"""Standard errors, interval ends, p-values and shares of choices, against their theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import wcjax as wc
from wcjax._assessment.resampling.autocorrelation import automatic_block_length
from wcjax._assessment.resampling.intervals import percentile_interval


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


def test_blocks_are_as_long_as_politis_and_white_say_for_an_autoregression():
    """The best length is (3n/2)^⅓ (2φ / (1 − φ²))^⅔."""
    phi, n = 0.7, 20_000
    noise = np.random.default_rng(0).normal(size=(12, n, 1))
    found = map(automatic_block_length, signal.lfilter([1], [1, -phi], noise, axis=1))
    best = (1.5 * n) ** (1 / 3) * (2 * phi / (1 - phi**2)) ** (2 / 3)
    assert_allclose(np.median(list(found)), best, rtol=0.15)


def test_an_interval_is_widened_for_the_variance_that_its_replicates_miss():
    narrow = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000, scale=np.sqrt(0.6))
    assert_allclose(percentile_interval(narrow, 0.95, 0.4), [-1.96, 1.96], rtol=0.01)


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
def test_a_spread_that_clusters_gets_long_blocks_and_an_honest_error():
    """The rows are uncorrelated, but their variance wanders."""

    def rows(seed, n):
        generator = np.random.default_rng(seed)
        logs = signal.lfilter([0.2], [1, -0.97], generator.normal(size=n))
        return generator.normal(size=(n, 2)) * np.exp(logs / 2)[:, None]

    true_error = np.std([np.mean(rows(seed, 2000)[:, 0] > 2) for seed in range(1000)])
    widths = []
    for seed in range(5):
        joint = wc.fit_joint(rows(seed, 2000), "student_t", margins="ranks")
        refits = wc.bootstrap(joint, replicates=149, progress=False)
        widths.append(np.ptp(refits.probability("x>2")))
    assert_allclose(np.mean(widths), 2 * 1.96 * true_error, rtol=0.25)

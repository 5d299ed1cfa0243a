"""The rows in an episode, against processes for which that number is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import wcjax as wc

pytestmark = pytest.mark.filterwarnings("ignore:.*does not fit")


def rows_in_an_episode(joint, event, episodes):
    return joint.return_period(event, episodes=episodes, per_year=1) * joint.probability(event)


@pytest.mark.filterwarnings("ignore:The distribution given")
def test_a_gaussian_autoregressions_episodes_shorten_beyond_the_record():
    """It crosses a level upwards with probability 2 T(level, √((1 − φ) / (1 + φ))), in Owen's T."""
    phi, n, level, found = 0.95, 10_000, 5.0, []
    for seed in range(24):
        shocks = np.sqrt(1 - phi**2) * np.random.default_rng(seed).normal(size=(2, n))
        rows = signal.lfilter([1], [1, -phi], shocks).T
        joint = wc.fit_joint(rows, "gaussian", margins=stats.norm())
        found.append(rows_in_an_episode(joint, f"x>{level}", episodes=1))
    crossings = 2 * special.owens_t(level, np.sqrt((1 - phi) / (1 + phi)))
    # The episodes that these records do hold are nearly twice as long.
    assert_allclose(stats.gmean(found), stats.norm.sf(level) / crossings, rtol=0.3)


def test_a_chosen_gap_finds_the_extremal_index_of_a_max_autoregression():
    """With X(t) = max(0.75 X(t − 1), 0.25 Z(t)) and Fréchet Z, an episode has 4 rows on average."""
    found = []
    for seed in range(8):
        rows = 1 / np.random.default_rng(seed).exponential(size=(10_000, 2))
        for t in range(1, len(rows)):
            rows[t] = np.maximum(0.75 * rows[t - 1], 0.25 * rows[t])
        joint = wc.fit_joint(np.log(rows), "gaussian", margins=stats.gumbel_r())
        found.append(rows_in_an_episode(joint, "x>2.2", episodes=True))
    assert_allclose(np.mean(found), 4, rtol=0.25)

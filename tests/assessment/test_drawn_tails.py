"""The spread of the GPD tails that a bootstrap's replicates are given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc

SHAPE, DISTINCT, EXCESSES = 0.1, 1500, 300


@pytest.mark.filterwarnings("ignore:.*does not fit")
@pytest.mark.parametrize(("copies", "block_length"), [(1, 1), (6, 60)])
def test_a_tail_is_as_uncertain_as_its_distinct_excesses_leave_it(copies, block_length):
    """Copies of a row add nothing, so the shape's standard error stays (1 + shape) / √excesses."""
    rows = stats.genpareto.ppf(wc.Gumbel(1.5).sample(0, DISTINCT), SHAPE).repeat(copies, axis=0)
    joint = wc.fit_joint(rows, "gumbel", quantile=1 - EXCESSES / DISTINCT, ties="midrank")
    refits = wc.bootstrap(joint, replicates=99, block_length=block_length, progress=False)
    shapes, lower, upper = refits.map(lambda model: [model.margins[name].shape for name in "xy"])
    assert_allclose(upper - lower, 2 * 1.96 * (1 + shapes) / np.sqrt(EXCESSES), rtol=0.4)

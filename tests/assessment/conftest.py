import numpy as np
import pytest

import wcjax as wc
from tests.joint.conftest import frame, gumbel_joint  # noqa: F401


@pytest.fixture(scope="session")
def autocorrelated():
    """A max-autoregression, each of whose rows has the Gumbel copula with α = 2."""
    shocks = -1 / np.log(np.asarray(wc.Gumbel(2.0).sample(1, 800)))
    for t in range(1, len(shocks)):
        shocks[t] = np.maximum(0.7 * shocks[t - 1], 0.3 * shocks[t])
    return wc.pseudo_observations(shocks)

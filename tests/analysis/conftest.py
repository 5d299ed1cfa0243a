import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wcjax as wc


@pytest.fixture(scope="session")
def frame():
    """Gumbel dependence. "heat" is rounded, so it has many ties."""
    u, v = np.asarray(wc.Gumbel(1.8).sample(0, 800)).T
    heat, smog = stats.norm.ppf(u, 20, 3), stats.genpareto.ppf(v, 0.1, 50, 15)
    return pd.DataFrame({"heat": np.where(heat < 23.5, heat.round(), heat), "smog": smog})


@pytest.fixture(scope="session")
def gumbel_joint(frame):
    with pytest.warns(wc.WcjaxWarning, match="heat values are tied"):
        return wc.fit_joint(frame, "gumbel")


@pytest.fixture(scope="session")
def autocorrelated():
    """A max-autoregression, each of whose rows has the Gumbel copula with α = 2."""
    shocks = -1 / np.log(np.asarray(wc.Gumbel(2.0).sample(1, 800)))
    for t in range(1, len(shocks)):
        shocks[t] = np.maximum(0.7 * shocks[t - 1], 0.3 * shocks[t])
    return wc.pseudo_observations(shocks)

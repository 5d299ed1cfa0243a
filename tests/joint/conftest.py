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
        return wc.fit_joint(frame, "gumbel", ties="midrank", quantile=0.9)

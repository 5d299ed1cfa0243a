import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wcjax as wc


@pytest.fixture(scope="session")
def frame():
    u, v = np.asarray(wc.Gumbel(1.8).sample(0, 500)).T
    return pd.DataFrame({"heat": stats.gumbel_r.ppf(u, 18, 2), "smog": stats.expon.ppf(v, 50, 15)})


@pytest.fixture(scope="session")
def joint(frame):
    return wc.fit_joint(frame, ["gumbel", "gaussian"])

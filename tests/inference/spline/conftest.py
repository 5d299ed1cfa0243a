import numpy as np
import pytest

import wcjax as wc


@pytest.fixture(scope="session")
def steep():
    """One variable sets a floor under the other, as a wave's height does under its period."""
    first, second = np.random.default_rng(0).gamma(2, size=(2, 3000))
    return wc.pseudo_observations(np.column_stack([first, np.sqrt(first) + second / 2]))


@pytest.fixture(scope="session")
def blend_fit(steep):
    return wc.fit("gumbel+spline:power", steep[::2], fixed={"weight.theta": 8.0})


@pytest.fixture(scope="session")
def lone_fit(steep):
    return wc.fit("spline", steep[::2])


@pytest.fixture(params=["blend_fit", "lone_fit"])
def fit(request):
    return request.getfixturevalue(request.param)

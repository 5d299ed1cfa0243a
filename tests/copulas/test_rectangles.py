import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import wcjax as wc
from wcjax._copulas.evaluation.masses import rectangle_masses
from wcjax._numerics.spans import Span
from wcjax._runtime.pytrees import select

RHO = 0.6
SPREAD = math.sqrt(1 - RHO**2)


def rectangle_mass(copula, u, v):
    spans = (Span(*np.reshape(span, (2, 1, 1)).astype(float)) for span in (u, v))
    return rectangle_masses(select(copula, None), *spans).item()


def conditional_mass(copula, axis, given, span):
    hair = Span(given.item() - 1e-5, given.item() + 1e-5)
    return rectangle_mass(copula, *((span, hair) if axis else (hair, span))) / hair.width


def score(z):
    return -np.sign(z) * special.ndtri(special.expit(-abs(z)))


def normal_between(low, high):
    if low + high > 0:
        low, high = -high, -low
    return special.ndtr(high) - special.ndtr(low)


def given_score(x, span):
    return normal_between(*((score(end) - RHO * x) / SPREAD for end in span))


def gaussian_mass(u, v):
    low, high = np.clip([score(end) for end in u], -30, 30)
    return integrate.quad(
        lambda x: stats.norm.pdf(x) * given_score(x, v), low, high, epsabs=0, epsrel=1e-7
    )[0]


@pytest.mark.parametrize(
    ("u", "v"),
    [
        (Span(-1, 2), Span(0.5, 1)),
        (Span(low=40), Span(low=45)),
        (Span(30, 31), Span(low=30)),
        (Span(high=-30), Span(low=30)),
        (Span(0.5, 1), Span(low=30)),
        (Span(1, 1 + 1e-7), Span(low=2)),
        (Span(1, 2), Span(3, 3 + 1e-7)),
    ],
)
def test_gaussian_rectangles_keep_their_digits(u, v):
    assert_allclose(rectangle_mass(wc.Gaussian(RHO), u, v), gaussian_mass(u, v), rtol=1e-5)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    ("z", "span"), [(0.3, Span(low=40)), (40, Span(high=0)), (10, Span(-1, 0)), (-9, Span(1, 2))]
)
def test_conditional_masses_keep_their_digits(axis, z, span):
    found = conditional_mass(wc.Gaussian(RHO), axis, np.array([z], float), span)
    assert_allclose(found, given_score(score(z), span), rtol=1e-7)


def test_the_axes_of_an_asymmetric_copula_are_not_swapped():
    copula, step = wc.Rotated(wc.Gumbel(2.0), 90), 1e-2
    thin, above = Span(1 - step, 1 + step), Span(low=0.5)
    for axis, spans in enumerate([(thin, above), (above, thin)]):
        found = conditional_mass(copula, axis, np.array([1.0]), above)
        assert_allclose(found, rectangle_mass(copula, *spans) / thin.width, rtol=1e-3)


@settings(max_examples=40)
@given(*[st.lists(st.floats(-12, 12), min_size=2, max_size=2).map(sorted)] * 2)
def test_the_cells_of_a_strip_add_up_to_its_width(cuts, strip):
    cells = [Span(high=cuts[0]), Span(*cuts), Span(low=cuts[1])]
    masses = [rectangle_mass(wc.Gaussian(RHO), cell, Span(*strip)) for cell in cells]
    assert min(masses) >= 0
    assert_allclose(sum(masses), Span(*strip).width, rtol=1e-6, atol=1e-290)

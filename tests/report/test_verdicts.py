"""What the report's opening sentences say, for records whose truth is known."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc

MARGINS = {"x": stats.norm(10, 1), "y": stats.norm(50, 5)}


def normal_joint(rho, n):
    """The rows have exactly this correlation, so the fit has it too."""
    rows = np.sqrt(n) * np.linalg.qr(np.random.default_rng(0).normal(size=(n, 2)))[0]
    rows = rows @ np.linalg.cholesky([[1, rho], [rho, 1]]).T
    return wc.fit_joint(rows * [1, 5] + [10, 50], "gaussian", margins=MARGINS)


def report(joint, folder, **options):
    diagnostics = wc.diagnose(joint, replicates=99, block_length=1, progress=False)
    wc.write_report(joint, folder / "report.html", diagnostics=diagnostics, **options)
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rho", "verdict"),
    [
        (0.8, "Extremes often occur together"),
        (0.4, "Extremes occur together more than by chance"),
        (-0.3, "Extremes seldom occur together"),
    ],
)
def test_the_verdict_and_its_figure_follow_the_dependence(rho, verdict, tmp_path):
    page = report(normal_joint(rho, 400), tmp_path)
    words, percent = re.search(r"<p>([^<:]+): when one .*? other (\d+)% of", page).groups()
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([stats.norm.ppf(0.01)] * 2)
    assert words == verdict
    assert_allclose(int(percent), 100 * both / 0.01, atol=0.7)


def test_the_verdict_is_unclear_if_the_interval_allows_both_chance_and_dependence(tmp_path):
    """These rows put the correlation between about 0 and 0.55, and so χ between 1% and 15%."""
    joint = normal_joint(0.27, 30)
    refits = wc.bootstrap(joint, replicates=199, method="parametric", progress=False)
    page = report(joint, tmp_path, bootstrap=refits)
    assert "It is unclear whether extremes occur together" in page


def test_each_variable_on_its_own_is_given_its_own_return_level(tmp_path):
    page = report(normal_joint(0.4, 400), tmp_path, per_year=10)
    assert "Once in 100 years" in page and "The record holds 40 years" in page
    shown = re.search(r"on its own, expect x above ([\d.]+) and y above ([\d.]+)\. ", page).groups()
    exact = [margin.isf(1 / 1000) for margin in MARGINS.values()]
    assert_allclose(np.array(shown, float), exact, rtol=0.005)

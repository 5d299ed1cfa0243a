import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import wcjax as wc


class Cosines(wc.Copula):
    """1 + Σ aᵢⱼ cos(iπu) cos(jπv)."""

    amplitudes: jax.Array = wc.parameter(-0.25, 0.25, start=0.0, shape=(2, 2), bounds=(-0.24, 0.24))

    def log_density(self, u, v):
        in_u, in_v = (jnp.cos(jnp.pi * x[..., None] * jnp.array([1, 2])) for x in (u, v))
        return jnp.log1p(((in_u @ self.amplitudes) * in_v).sum(axis=-1))


TRUTH = Cosines([[0.2, -0.1], [0.0, 0.15]])


@pytest.fixture(scope="module")
def uv():
    return np.asarray(TRUTH.sample(0, 3000))


def test_a_fit_matches_scipys(uv, tmp_path):
    terms = np.einsum("ni,nj->nij", *np.cos(np.pi * uv.T[..., None] * [1, 2])).reshape(-1, 4)
    best = optimize.minimize(
        lambda a: -np.log1p(terms @ a).sum(), np.zeros(4), bounds=[(-0.24, 0.24)] * 4
    )
    fit = wc.fit("cosines", uv)
    assert_allclose(fit.copula.amplitudes.ravel(), best.x, atol=1e-4)
    scores = terms / (1 + terms @ best.x)[:, None]
    assert_allclose(fit.covariance, np.linalg.inv(scores.T @ scores), atol=1e-6)
    assert list(fit.parameters)[1] == "amplitudes[0,1]"
    assert fit.n_parameters == 4
    wc.save(fit, tmp_path / "fit.json")
    assert repr(wc.load(tmp_path / "fit.json")) == repr(fit)


def test_options_name_an_array_or_an_entry(uv):
    fit = wc.fit(
        "cosines", uv, fixed={"amplitudes[1,0]": 0.0}, bounds={"amplitudes": (-0.05, 0.05)}
    )
    assert_allclose(fit.copula.amplitudes, [[0.05, -0.05], [0.0, 0.05]])
    held = wc.fit("cosines", uv, fixed={"amplitudes": TRUTH.amplitudes})
    assert_allclose(held.log_likelihood, TRUTH.logpdf(uv).sum())
    raw = wc.unconstrain(TRUTH, {"amplitudes": np.eye(2, dtype=bool)})
    moved = wc.constrain(jax.tree.map(lambda x: x + 1, raw))
    assert ((moved.amplitudes == TRUTH.amplitudes) == np.eye(2)).all()


def test_it_serves_in_a_blend(uv):
    fit = wc.fit("gumbel+cosines:power", uv, fixed={"weight.theta": 5}, starts=1)
    assert fit.converged
    assert_allclose(fit.log_likelihood, fit.copula.logpdf(uv).sum(), atol=1e-3)


def test_shapes_and_ranges_are_checked():
    with pytest.raises(wc.InputError, match=r"must have shape \(2, 2\)"):
        Cosines([0.1, 0.2])
    with pytest.raises(wc.InputError, match=r"got 0\.3"):
        Cosines([[0.1, 0.3], [0, 0]])
    with pytest.raises(wc.InputError, match="match its start"):
        wc.parameter(start=[1, 2], shape=3)
    wc.check(Cosines)

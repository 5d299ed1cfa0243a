"""Dependence between nearby rows: measuring it, choosing a block length, and imitating it."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats

_LONGEST_ORDER = 48
_SPREAD_LAGS, _CLEAR = 10, 3.5  # Their mean autocorrelation must be so many standard errors.


def autocorrelations(series: Floats, lags: int) -> Floats:
    """At lags 0 to `lags`. A constant series has none past lag 0."""
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariances = np.fft.irfft(spectrum)[: lags + 1]
    return covariances / covariances[0] if covariances[0] > 0 else np.eye(1, lags + 1)[0]


def lag_one_dependence(uv: Floats) -> float:
    """The largest lag-1 autocorrelation of the columns, or 0 if slight or maybe chance."""
    largest = max(float(autocorrelations(column, 1)[1]) for column in uv.T)
    return largest if largest > max(0.2, 3 / math.sqrt(len(uv))) else 0.0


def automatic_block_length(uniform: Floats) -> int:
    """The longest that Politis and White's rule gives for a column, or a centred product of two."""
    columns = (uniform - uniform.mean(axis=0)).T
    products = (u * v for u, v in itertools.combinations(columns, 2))
    return max(1, math.ceil(max(map(_circular_block_length, itertools.chain(columns, products)))))


def spread_block_length(uniform: Floats) -> int:
    """The same rule for the rows' squared normal scores, which show a spread that clusters."""
    from scipy.special import ndtri

    sizes = np.mean(ndtri(uniform) ** 2, axis=1)
    lags = min(_SPREAD_LAGS, len(sizes) // 4)
    evidence = autocorrelations(sizes, lags)[1:].sum() * math.sqrt(len(sizes) / lags)
    return math.ceil(_circular_block_length(sizes)) if evidence > _CLEAR else 1


def _circular_block_length(series: Floats) -> float:
    n, run = len(series), 5
    reach = min(math.ceil(math.sqrt(n)) + run, n - 1)
    rho = autocorrelations(series, reach)
    slight = np.abs(rho[1:]) < 2 * math.sqrt(math.log10(n) / n)
    quiet = np.flatnonzero(np.convolve(slight, np.ones(run), "valid") == run)
    width = min(2 * quiet[0], reach) if quiet.size else reach
    lags = np.arange(1, width + 1)
    tapered = 2 * np.minimum(1, 2 * (1 - lags / max(width, 1))) * rho[lags]
    bias, variance = lags @ tapered, max(1 + tapered.sum(), 0.1)
    return float(min((1.5 * n * (bias / variance) ** 2) ** (1 / 3), 3 * math.sqrt(n)))


def autoregression(series: Floats) -> Floats:
    """The Yule–Walker coefficients at the order that BIC chooses: none for independent rows."""
    from scipy.linalg import solve_toeplitz

    n = len(series)
    rho = autocorrelations(series, min(_LONGEST_ORDER, n // 10))
    best, lowest = np.zeros(0), 0.0
    for order in range(1, len(rho)):
        coefficients = solve_toeplitz(rho[:order], rho[1 : order + 1])
        score = n * math.log(1 - coefficients @ rho[1 : order + 1]) + order * math.log(n)
        if score < lowest:
            best, lowest = coefficients, score
    return best


def autoregression_sampler(coefficients: Floats, n: int) -> Callable[[np.random.Generator], Floats]:
    """Draws n values of the stationary Gaussian process, each exactly standard normal."""
    # Filtering a circle of noise needs no warm-up; half of it is cut so that the ends do not meet.
    size = 2 ** math.ceil(math.log2(2 * n))
    gain = 1 / np.abs(np.fft.rfft(np.append(1.0, -coefficients), size))
    gain /= math.sqrt(np.fft.irfft(gain**2)[0])
    return lambda generator: np.fft.irfft(np.fft.rfft(generator.standard_normal(size)) * gain)[:n]

"""How many of the season's columns a record supports, allowing for serial dependence."""

import functools

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._records.conditions import Matrix
from .normal_fit import NormalFit, Precisions, Rows, normal_fit, row_scores

COST = 3.0  # Of a column, in twice the log-likelihood of independent rows.
_SHORTEST_BLOCK, _MOST_BLOCKS = 10, 100
_CORRELATIONS = 1 - np.geomspace(1, 0.01, 25)  # Those that are tried for neighbouring blocks.


def supported_sizes(rows: Rows, prior: Precisions, fewest: int) -> tuple[int, int]:
    """The columns of the location and of the spread, up to the last pair that earns its cost.

    The noise is measured with the plainest spread, as a rough one would chase it and hide it.
    """
    most = rows.basis.shape[1] - 1
    if most < fewest + 2:
        return fewest, fewest
    constant_and_season = rows.basis[:, [0, *range(fewest - 1, most + 1)]][rows.kind]
    fit = functools.cache(lambda sizes: normal_fit(rows, sizes, prior))

    def best(part: int, choices: list[tuple[int, int]], for_noise: NormalFit) -> tuple[int, int]:
        if rows.flags.any():  # The likelihood may then be far from a parabola.
            gains = 2 * np.diff([fit(sizes).height for sizes in choices])
        else:
            gains = _in_pairs(_gains(fit(choices[-1]), part)[fewest + 1 : choices[-1][part] + 1])
        scores = row_scores(rows.residuals(for_noise.coefficients), rows.flags)
        inflations = _inflations(scores.slopes[part], scores.information[part], constant_and_season)
        # The noise is itself ill known if the record is worth few independent rows.
        cost = COST * (1 + 2 * most * min(inflations[0], len(rows.y)) / len(rows.y))
        net = gains / np.maximum(_in_pairs(inflations[3:]) / 2, 1.0) - 2 * cost
        return choices[np.append(0.0, net.cumsum()).argmax()]

    each = range(fewest, most + 1, 2)
    plain = best(0, [(size, fewest) for size in each], fit((each[-1], fewest)))
    return best(1, [(plain[0], size) for size in each], fit(plain))


def _in_pairs(values: Floats) -> Floats:
    return values[:-1:2] + values[1::2]


def _gains(fit: NormalFit, part: int) -> Floats:
    """What each column adds to twice the log-likelihood of those before it, if it is a parabola."""
    size = fit.coefficients.shape[1]
    information = fit.information.reshape(2, size, 2, size)[part, :, part]
    return (np.linalg.cholesky(information).T @ fit.coefficients[part]) ** 2


def _inflations(slopes: Floats, information: Floats, columns: Matrix) -> Floats:
    """How many times noisier each column's coefficient is than independent rows would make it.

    The sums of the scores over blocks of rows are taken to be an autoregression.
    """
    n = len(slopes)
    count = min(n // _SHORTEST_BLOCK, _MOST_BLOCKS)
    firsts = np.arange(count) * n // count
    weights, lengths = np.add.reduceat(information, firsts), np.diff(firsts, append=n)
    used = np.flatnonzero(weights > 0.3 * weights.mean())  # A block of dry days says nothing.
    if len(used) < columns.shape[1] + 3:
        return np.full(columns.shape[1], np.inf)
    sums, design, squares = (
        np.add.reduceat(own, firsts)[used] for own in (slopes, columns, columns**2)
    )
    design = design / np.sqrt(lengths[used, None] * squares.sum(axis=0))
    variance, correlation = _autoregression(sums / np.sqrt(weights[used].mean()), design)
    between = correlation ** np.abs(used - used[:, None]) - np.eye(len(used))
    return variance * (1 + np.sum(design * (between @ design), axis=0))


def _autoregression(y: Floats, design: Float[np.ndarray, "blocks columns"]) -> tuple[float, float]:
    """The errors' variance and lag-one correlation, by restricted maximum likelihood.

    Residuals would understate both, as the season's columns take up much of any slow wandering.
    """
    both, spare, found = np.column_stack([design, y]), len(y) - design.shape[1], []
    for correlation in _CORRELATIONS:
        fresh = 1 - correlation**2
        whitened = np.vstack([both[0], (both[1:] - correlation * both[:-1]) / np.sqrt(fresh)])
        squares = np.diag(np.linalg.qr(whitened, "r")) ** 2 + 1e-20
        deviance = spare * np.log(squares[-1]) + np.log(squares[:-1]).sum()
        found.append((deviance + (len(y) - 1) * np.log(fresh), squares[-1] / spare, correlation))
    return min(found)[1:]

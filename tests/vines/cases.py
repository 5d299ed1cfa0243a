"""Vines whose answers are known in closed form."""

import numpy as np

import wcjax as wc


def path_vine(order, pair):
    """The D-vine along this order. `pair` gives the copula for a key."""
    runs = (order[i : j + 1] for j in range(len(order)) for i in range(j))
    return wc.Vine({(key := (run[0], run[-1], *run[1:-1])): pair(key) for run in runs})


def gaussian_vine(correlation, order):
    def pair(key):
        precision = np.linalg.inv(correlation[np.ix_(key, key)])
        return wc.Gaussian(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))

    return path_vine(order, pair)


def clayton_vine(alpha, order):
    return path_vine(order, lambda key: wc.Clayton(alpha / (1 + (len(key) - 2) * alpha)))


def clayton_cdf(alpha, u):
    return ((u**-alpha).sum(axis=-1) - u.shape[-1] + 1) ** (-1 / alpha)


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))


BLEND = wc.WeightedCopula(wc.Gumbel(2.5), wc.Gaussian(-0.3), wc.PowerWeight(1.5))
# It has a table, a rotation, and a top pair that varies.
MIXED = wc.Vine(
    {
        (0, 1): wc.Rotated(BLEND, 90),
        (2, 1): wc.Clayton(1.5),
        (0, 2, 1): {0: wc.Gaussian(-0.4), 0.7: wc.Rotated(wc.Clayton(2.0), 180)},
    },
    ["wave", "surge", "wind"],
)

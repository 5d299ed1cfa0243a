"""Rows merged into weighted cells, so that a search costs the same whatever n is."""

import math

import numpy as np

from .pages import Rows


def merge(rows: Rows, most: int) -> Rows:
    """At most this many rows, each the centre of mass of those in one cell.

    The cells are equal on the logit scale, so the crowded middle merges and the corners keep their
    rows. They lie along the diagonals, where a copula's ridges are, and narrow as the rows do.
    """
    (x, y), weights = rows
    if len(weights) <= most:
        return rows
    turned = np.stack([x + y, x - y])
    turned /= np.sqrt((turned * turned).mean(axis=1, keepdims=True)) + 1e-3
    # About the side at which a normal sample would fill that many cells.
    side = math.sqrt(2 * math.pi * (1 + math.log(len(weights) / most)) * 1.3 / most)
    while True:
        along, across = np.rint(turned.clip(-12, 12) / side).astype(int)
        across -= across.min()
        cell = (along - along.min()) * (across.max() + 1) + across
        mass = np.bincount(cell, weights)
        used = np.flatnonzero(mass)
        if len(used) <= most:
            centres = [np.bincount(cell, weights * z)[used] / mass[used] for z in (x, y)]
            return Rows(np.stack(centres), mass[used])
        side *= 1.01 * (len(used) / most) ** 0.7

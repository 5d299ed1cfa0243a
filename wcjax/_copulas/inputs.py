"""Checks on what users pass to a copula. Traced values can be checked for shape only."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays import as_floats
from .._errors import InputError
from .._runtime.programs import is_traced

Numbers = Float[Array | np.ndarray, "..."]


def as_numbers(values: Any, name: str) -> Numbers:
    """`as_floats`, which leaves traced values traced."""
    return jnp.asarray(values, float) if is_traced(values) else as_floats(values, name)


def as_probabilities(values: Any, name: str, *, closed: bool = False) -> Numbers:
    """Numbers in (0, 1), or in [0, 1] if `closed`."""
    array = as_numbers(values, name)
    if is_traced(array):
        return array
    if np.isnan(array).any():
        raise InputError(f"{name} contains NaN. Remove the missing values first.")
    if (outside := (array < 0) | (array > 1)).any():
        raise InputError(
            f"{name} must lie between 0 and 1; got {array[outside][0]:g}. For data in their own "
            "units, use wc.pseudo_observations first."
        )
    if not closed and ((array == 0) | (array == 1)).any():
        raise InputError(
            f"{name} must lie strictly between 0 and 1, but has a value of exactly 0 or 1. "
            "For data, wc.pseudo_observations divides ranks by n + 1 to avoid this."
        )
    return array


def as_points(uv: Any, *, closed: bool = False) -> Float[Array | np.ndarray, "*batch 2"]:
    """Points of the unit square."""
    array = as_numbers(uv, "uv")
    if array.shape[-1:] != (2,):
        raise InputError(
            f"Points must have shape (..., 2), one (u, v) pair a row; got {array.shape}. "
            "np.column_stack([u, v]) joins two columns."
        )
    return as_probabilities(array, "uv", closed=closed)


def as_key(seed_or_key: Any) -> PRNGKeyArray:
    """A JAX random key from a key of either style or from a whole number."""
    dtype, shape = getattr(seed_or_key, "dtype", None), np.shape(seed_or_key)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if shape == ():
            return seed_or_key
    elif shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(seed_or_key)
    elif shape == () and np.issubdtype(dtype or type(seed_or_key), np.integer):
        return jax.random.key(seed_or_key)
    raise InputError(f"The seed must be a whole number or one JAX key; got {seed_or_key!r}.")

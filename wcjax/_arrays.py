"""What users pass as numbers, as NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Floats = NDArray[np.float64]


def as_floats(values: Any, subject: str) -> Floats:
    """A float64 array from a number, a list, an array or a DataFrame. Missing values become NaN."""
    try:
        is_pandas = hasattr(values, "iloc")
        dtypes = np.atleast_1d(values.dtypes) if is_pandas else [np.asarray(values).dtype]
        if any(dtype.kind in "Mmc" for dtype in dtypes):
            raise TypeError("found dates, durations or complex numbers")
        if is_pandas:
            return values.to_numpy(float, na_value=np.nan)
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{subject} must be real numbers, in a regular shape: {error}.") from None


def expit(z: Any) -> Floats:
    """u, from its logit. Importing SciPy's would delay every command."""
    with np.errstate(invalid="ignore"):  # NaN is passed on, for the caller to explain.
        return np.exp(-np.logaddexp(0.0, -np.asarray(z)))

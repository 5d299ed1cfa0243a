"""The built-in families. Each is a formula on the logit scale."""

from . import (  # noqa: F401
    archimedean,
    bb,
    elliptical,
    extreme_value,
    huser_wadsworth,
    inverted_gumbel,
    spline,
    tawn,
)

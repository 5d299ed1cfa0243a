"""The built-in families. Each is a formula on the logit scale."""

from . import archimedean, elliptical, extreme_value, huser_wadsworth, inverted_gumbel, spline  # noqa: F401

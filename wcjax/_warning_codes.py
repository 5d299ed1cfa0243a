"""A stable code for each kind of warning, so that a batch's warnings can be counted.

Warnings are stored as text, in this release's files and in earlier ones', so a code is found from
the words. Whoever rewords a warning adds the new phrase here, and keeps the old one.
"""

# The first code that has a phrase in the message is its own.
PHRASES: dict[str, tuple[str, ...]] = {
    # Several things at once
    "sites": (" sites ha", " sites could not"),
    "failed-fits": ("fits failed or", "refits failed and", "failed and is left out", " failed: "),
    "study-files": ("of the study's", "The fits in ", "was run with", "are cut short or damaged"),
    # The record
    "dropped-rows": ("Dropped ",),
    "left-out-columns": ("and left out",),
    "missing-value-code": ("marks a missing value",),
    "dates-not-read": ("Dates were not read",),
    "row-labels": ("by position", "by its index"),
    "long-table": ("are fitted as one record",),
    "unwatched-times": ("does not watch",),
    "absent-rows": ("that the dates call for are absent", "episodes went unseen"),
    "uneven-coverage": ("The rows cover only", "The dates are irregular", "The record is uneven"),
    "ignored-season": ("The dates show a season",),
    "ignored-trend": ("The dates show a trend",),
    # Margins
    "tail-spike": ("is a lone spike",),
    "tail-second-population": ("look like a second population",),
    "tail-misfit": ("does not fit its own exceedances",),
    "tail-few-values": ("poorly determined",),
    "tail-threshold": ("too many for a tail",),
    "tail-censored": ("are censored, so its tail",),
    "tail-shape": ("The GPD shape of",),
    "ties": (
        "come in steps of",
        "With heavy ties",
        "values are tied at",
        "of its values tied",
        "gives that value only",
    ),
    "margin-misfit": ("away from that of", "is not uniform", "can pass for a change in dependence"),
    # Covariates
    "covariate-form": ("is not the straight line",),
    "covariate-values": ("too few rows to measure", "too few to measure", "decide its effect"),
    "extrapolated-conditions": (
        "outside the fitted range",
        "far outside the record's range",
        "no rows at the time of year",
    ),
    # The copula
    "copula-misfit": ("It does not fit the record",),
    "collapsed": ("collapsed towards a diagonal", "A collapsed fit"),
    "not-converged": (
        "The optimiser stopped",
        "did not converge",
        "did not settle",
        "missed the highest",
    ),
    "on-bound": (
        "goes beyond its bounds",
        " bound, ",
        "is the bound of the fit",
        "a bound may hold",
    ),
    "not-identified": ("do not identify",),
    "numerical-error": (
        "too strong for",
        "is not finite",
        "for its table",
        "could not be integrated",
        "is rough: its error",
        "values are NaN",
    ),
    "name-taken": ("still means the built-in class",),
    "rough-test": ("only a rough guide",),
    # Answers
    "far-beyond-record": ("far beyond the record",),
    "period-in-rows": ("This period is",),
    "clustered-extremes": ("come in spells",),
    "short-gap": ("is shorter than the record's step",),
    "impossible-event": ("probability is 0", "has probability 0", "is 0 in nearly every refit"),
    "empirical-end": ("The result stops at",),
    "no-period": ("has no return period",),
    # Intervals
    "models-disagree": ("equally well disagree",),
    "narrow-interval": ("too narrow",),
}


def code_of(message: str) -> str:
    found = (code for code, phrases in PHRASES.items() if any(own in message for own in phrases))
    return next(found, "other")


class Message(str):
    """The text of a warning."""

    @property
    def code(self) -> str:
        """Its kind, such as "tail-spike". Later releases keep each code."""
        return code_of(self)

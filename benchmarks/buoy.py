"""The default analysis of a buoy's first ten years, judged on the twelve that followed.

`--data` names a folder with the two files of `FILES`: data set A of ec-benchmark, as dates, wave
heights and periods.
"""

import os
import warnings
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.path import Path as Polygon

import wcjax as wc
from benchmarks.support import DATA_VARIABLE, print_table

FILES = "buoy_height_period.csv", "buoy_height_period_later.csv"
REGIONS = (4, ">=8"), (4, "<=8"), (5, "<=8"), (6, ">=9"), (6, "<=9"), (5, ">=11")
STORMS = (3, ">=7"), (4, ">=8"), (5, ">=8"), (4, "<=8"), (5, "<=8")
GAP, HOURS = np.timedelta64(48, "h"), 8766


def main() -> None:
    warnings.simplefilter("ignore", wc.WcjaxWarning)
    early, later = (wc.read_table(Path(os.environ[DATA_VARIABLE], name)) for name in FILES)
    joint = wc.fit_joint(early, tail="both", progress=False)
    height, period = joint.names
    print(f"The winner is {joint.fit.model}.\n")

    models = joint, joint.predictive()

    def compared(low: float, other: str, counts_storms: bool) -> list[object]:
        event = f"{height}>={low} and {period}{other}"
        dates = later.dates[later.frame.eval(event)].to_numpy()
        if not counts_storms:
            return [
                event,
                len(dates),
                *(len(later.frame) * own.probability(event) for own in models),
            ]
        storms = 1 + np.count_nonzero(np.diff(dates) > GAP)
        periods = (own.return_period(event, episodes="48h") for own in models)
        return [event, len(later.frame) / HOURS / storms, *periods]

    header = ["Seen", "Expected", "Predictive"]
    print_table(["Hours with", *header], (compared(*own, False) for own in REGIONS))
    print_table(["Years between", *header], (compared(*own, True) for own in STORMS))
    rows = np.vstack([early.frame, later.frame])

    def outside(method: str, years: int) -> list[object]:
        outlines = (Polygon(own.contour(years, method=method).to_numpy()) for own in models)
        heights, predictive = (rows[~own.contains_points(rows), 0] for own in outlines)
        p = 1 / (years * HOURS)
        share = np.exp(-(NormalDist().inv_cdf(p) ** 2) / 2) if method == "iform" else p
        return [
            method,
            years,
            len(heights),
            int((heights > 1).sum()),
            float(share * len(rows)),
            len(predictive),
        ]

    print_table(
        [
            "Contour",
            "Years",
            "Hours of both files outside",
            "Of those, above 1 m",
            "Expected",
            "Outside the predictive",
        ],
        (outside(method, years) for method in ("iform", "isorm", "density") for years in (1, 20)),
    )


if __name__ == "__main__":
    main()

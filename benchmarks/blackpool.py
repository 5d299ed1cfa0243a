"""The paper's Blackpool case study, beside its printed results.

`--data` names a CSV of the 827 days, with the columns temperature, ozone, u and v.
"""

import os

import pandas as pd

import wcjax as wc
from benchmarks.support import CASE_STUDY_MODEL, DATA_VARIABLE, print_table

AICS = {
    "clayton": 2.0,
    "frank": -15.8,
    "gumbel": -97.4,
    "inverted_gumbel": 0.1,
    "gaussian": -28.6,
    "joe": -143.6,
    "student_t": -52.8,
    "husler_reiss": -99.1,
    "galambos": -99.0,
    "coles_tawn": -95.9,
    "husler_reiss+gaussian:power": -176.1,
    "galambos+gaussian:power": -172.1,
    "coles_tawn+gaussian:power": -158.4,
    "coles_tawn+frank:power": -163.2,
    "joe+frank:power": -184.9,
    "clayton+gaussian:power": -129.9,
    "inverted_gumbel+gaussian:power": -153.4,
    "husler_reiss+joe:power": -145.6,
    "student_t+galambos:power": -125.0,
    "gaussian+clayton:power": -132.6,
    "gumbel+joe:power": -145.1,
    "husler_reiss+gaussian:exponential": -240.1,
    "galambos+gaussian:exponential": -237.2,
    "coles_tawn+gaussian:exponential": -234.8,
    "coles_tawn+frank:exponential": -235.7,
    "joe+frank:exponential": -232.9,
}
QUANTILES = {"temperature": 0.9, "ozone": 0.85}
PROBABILITIES = [
    ("temperature<=16 and ozone>=100", None, 0.0036),
    ("temperature>=22 and ozone>=100", None, 0.0332),
    ("temperature>=24 and ozone>=100", None, 0.0246),
    ("ozone>=100", "22<=temperature<=23", 0.1441),
    ("ozone>=160", "28<=temperature<=29", 0.0070),
]


def main() -> None:
    days = pd.read_csv(path) if (path := os.environ.get(DATA_VARIABLE)) else pd.DataFrame()
    if not {"u", "v", *QUANTILES} <= set(days):
        raise SystemExit("Give --data a CSV with the columns temperature, ozone, u and v.")
    ranking = wc.select(days[["u", "v"]], list(AICS), progress=False)
    print_table(
        ["Model", "AIC: paper", "Ours", "Ours less the paper's", "Status"],
        (
            [
                fit.model,
                *(f"{aic:.1f}" for aic in (AICS[fit.model], fit.aic, fit.aic - AICS[fit.model])),
                fit.status + ", collapsed" * fit.collapsed,
            ]
            for fit in ranking
        ),
    )
    joint = wc.fit_joint(
        days[list(QUANTILES)], CASE_STUDY_MODEL, quantile=QUANTILES, ties="midrank"
    )
    print_table(
        ["Event", "Given", "Paper", "Ours", "Ratio"],
        (
            [event, given or "", printed, ours, ours / printed]
            for event, given, printed in PROBABILITIES
            for ours in [joint.probability(event, given)]
        ),
    )


if __name__ == "__main__":
    main()

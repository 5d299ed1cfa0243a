"""The worst errors against the reference values, for wcjax and for baseline B."""

import numpy as np

from benchmarks.baselines import numpy_grid
from benchmarks.support import family_names, print_table
from tests.support import reference, reference_blend
from wcjax._copulas.registry import FAMILIES


def blend_errors(case: dict) -> dict[str, float]:
    blend = reference_blend(case)
    baseline = numpy_grid.log_density(
        *family_names(blend), list(blend.parameters.values()), np.array(case["points"])
    )
    errors = {
        "logpdf": np.subtract(blend.logpdf(case["points"]), case["logpdf"]),
        "logpdf of B": baseline - case["logpdf"],
        "cdf": np.subtract(blend.cdf(case["points"][:5]), case["cdf_at_first_five_points"]),
        "χ(r), relative": np.divide(blend.chi(case["levels"]), case["chi"]) - 1,
        "η(r), relative": np.divide(blend.eta(case["levels"]), case["eta"]) - 1,
        "τ": float(blend.kendall_tau()) - case["kendall_tau"],
        "ρ": float(blend.spearman_rho()) - case["spearman_rho"],
    }
    return {name: float(np.abs(error).max()) for name, error in errors.items()}


def main() -> None:
    worst: dict[str, float] = {}
    for case in reference("families"):
        found = np.asarray(FAMILIES[case["family"]](*case["parameters"]).logpdf(case["points"]))
        error = np.abs(found - case["logpdf"]) / np.maximum(1, np.abs(case["logpdf"]))
        worst[case["family"]] = max(worst.get(case["family"], 0.0), float(error.max()))
    print_table(["Family", "logpdf error, relative above 1"], worst.items())

    kinds = {
        kind: [blend_errors(case) for case in reference("weighted") if case["kind"] == kind]
        for kind in ("ordinary", "strong")
    }
    print_table(
        ["Quantity", *(f"{len(cases)} {kind} blends" for kind, cases in kinds.items())],
        (
            [name, *(max(case[name] for case in cases) for cases in kinds.values())]
            for name in kinds["strong"][0]
        ),
    )


if __name__ == "__main__":
    main()

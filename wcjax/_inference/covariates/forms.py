"""Whether a numeric covariate acts along a straight line, and what fits better if it does not.

Each other form is tried by one Newton step from the fit, so nothing is fitted again.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats

Columns = Float[np.ndarray, "n columns"]

_SIZE = 0.004  # Of the test of each form, shared among the covariates.
_NOTABLE = 0.4  # In spreads of one row. That is a factor of about 3 in a chance of 1%.
_REAL = 4.0  # In twice the log-likelihood, for each predictor.
_LONG_TAIL = 5.0  # In standard deviations.
_MOST_CLASSES, _MOST_VALUES, _ROWS_TO_A_CLASS = 8, 24, 100


class Predictor(NamedTuple):
    """A linear predictor of a fit, such as a margin's location or a parameter's link."""

    subject: str
    columns: Mapping[str, Floats]  # By term, without the constant.
    slopes: Mapping[str, float]
    scores: Floats  # The slope of each row's log-likelihood in the predictor.
    information: Floats  # And minus its curvature.


class _Form(NamedTuple):
    remedy: str
    columns: Columns  # They take the place of the covariate's.


def form_warnings(predictors: Sequence[Predictor], names: Sequence[str]) -> Iterator[str]:
    """For each of these covariates that another form fits clearly better, and to some effect."""
    for name in names:
        if not (users := [own for own in predictors if name in own.columns]):
            continue
        if not (forms := list(_forms(name, users[0].columns[name]))):
            continue
        gains, effects, changes = np.array([_trials(own, name, forms) for own in users]).T
        costs = [_cost(form, len(users), _SIZE / len(names)) for form in forms]
        best = int(np.argmax(gains.sum(axis=1) - costs))
        moved = [
            own.subject for own, far in zip(users, changes[best], strict=True) if far > _NOTABLE
        ]
        # With no effect at all, no form is truer than the line.
        if moved and gains[best].sum() > costs[best] and effects[best].sum() > _REAL * len(users):
            yield (
                f"The effect of {name!r} on {' and '.join(dict.fromkeys(moved))} is not the "
                "straight line that was fitted, so rare probabilities and answers at a given "
                f"{name} can be far out. {forms[best].remedy}, which fits better."
            )


def _forms(name: str, z: Floats) -> Iterator[_Form]:
    distinct, place = np.unique(z, return_inverse=True)
    if len(distinct) < 3:
        return
    middle = _rounded(z.mean(), z.std())
    centred = f"{name} {'+' if middle < 0 else '-'} {abs(middle):g}"
    bends = {f"({centred})**2" if middle else f"{name}**2": (z - middle) ** 2}
    tamed: dict[str, Floats] = {}
    if z.min() > 0 and z.max() > 10 * z.min():
        tamed[f"log({name})"] = np.log(z)
    if z.min() >= 0 and z.max() - z.mean() > _LONG_TAIL * z.std():
        usual = float(f"{np.median(z[z > 0]):.1g}")
        tamed |= {f"log({name} + {usual:g})": np.log(z + usual), f"sqrt({name})": np.sqrt(z)}
    elif np.abs(z - z.mean()).max() > _LONG_TAIL * z.std():
        unit = float(f"{np.abs(z - middle).mean():.1g}")
        tamed[f"arcsinh(({centred}) / {unit:g})"] = np.arcsinh((z - middle) / unit)
    for words, column in tamed.items():
        yield _Form(f"Replace it with {words}", column[:, None])
    # A square would carry a long tail further still.
    for words, column in (tamed | bends if np.ptp(z) < 2 * _LONG_TAIL * z.std() else tamed).items():
        yield _Form(f"Add the covariate {words}", np.column_stack([z, column]))
    if len(distinct) <= min(_MOST_VALUES, len(z) / _ROWS_TO_A_CLASS):
        words = f'{name}.astype("category")'
    elif (count := min(_MOST_CLASSES, len(z) // _ROWS_TO_A_CLASS)) > 2:
        edges = np.unique(np.quantile(z, np.linspace(0, 1, count + 1)))
        words, place = f'pd.qcut({name}, {count}, duplicates="drop")', edges[1:-1].searchsorted(z)
    else:
        return
    if place.max() > 1:
        yield _Form(f"Replace it with the factor {words}", np.eye(place.max() + 1)[place, 1:])


def _rounded(value: float, spread: float) -> float:
    """To about a tenth of the spread."""
    return round(float(value), -math.floor(math.log10(spread / 2))) + 0.0


def _cost(form: _Form, predictors: int, size: float) -> float:
    """The gain, in twice the log-likelihood, that chance alone seldom gives a form."""
    from scipy.special import chdtri

    if added := form.columns.shape[1] - 1:
        return float(chdtri(added * predictors, size))
    # In place of a true line, another of the same size gains only by luck in one direction.
    return float(chdtri(1, 10 * size))


def _trials(predictor: Predictor, name: str, forms: Sequence[_Form]) -> list[list[float]]:
    """What each form gains on the line and on no effect, allowing for serial dependence, and the
    most that it moves a row."""
    weights = np.sqrt(predictor.information + 1e-12 * predictor.information.mean())
    others = (own for term, own in predictor.columns.items() if term != name)
    basis = np.linalg.qr(np.column_stack([weights**0, *others]) * weights[:, None])[0]
    z, noise = predictor.columns[name], predictor.scores / weights
    response = weights * z * predictor.slopes[name] + noise

    def fitted(columns: Columns) -> Floats:
        columns = (columns - columns.mean(axis=0)) * weights[:, None]
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        directions, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), False)
        fresh = directions[:, sizes > 1e-6]  # The user may have added this very column.
        return fresh @ (response @ fresh)

    line, found = fitted(z[:, None]), []
    dispersion = max(predictor.scores @ predictor.scores / predictor.information.sum(), 1.0)
    correlations = _autocorrelations(noise)
    for curve in (fitted(form.columns) for form in forms):
        products = correlations * _autocorrelations(curve - line)
        inflation = 1 + 2 * products[1 : np.append(products <= 0, True).argmax()].sum()
        gains = (curve @ curve - np.array([line @ line, 0])) / (dispersion * inflation)
        found.append([*gains, np.abs(curve - line).max()])
    return found


def _autocorrelations(series: Floats) -> Floats:
    size = 2 ** math.ceil(math.log2(2 * len(series)))
    sums = np.fft.irfft(np.abs(np.fft.rfft(series - series.mean(), size)) ** 2)[: len(series)]
    return sums / (sums[0] + 1e-300)

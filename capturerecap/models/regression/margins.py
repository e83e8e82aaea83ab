"""Marginal effects of a regression's columns, defined as in statsmodels' ``get_margeff``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.summary.summary import PARAMETER_FORMATS, Summary, frame_block
from capturerecap.base.summary.text import level_text
from capturerecap.checks import check_choice, check_number
from capturerecap.intervals.request import t_quantile
from capturerecap.messages import listing
from capturerecap.models.regression.horvitz_thompson import MOVES
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.numerics.arrays import Array, ignore_float_errors

At = Literal["overall", "mean", "median", "zero"]
Slope = Literal["dydx", "eyex", "dyex", "eydx"]

# The step of a central difference in a predictor, and in the coefficients' standard errors.
_STEP = 1e-4
_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MeanResponse(NamedTuple):
    """What a regression predicts, and the rows over which its effects are averaged."""

    #: Turns the predictors, (predictors, rows), into the means, (responses, rows).
    function: Callable[[Array], Array]
    responses: Sequence[str]
    #: (columns, rows), with the names of the first columns. Two matrices may share a name.
    covariates: Array
    names: Sequence[str]
    weights: Array
    #: (predictors, columns, coefficients).
    maps: Array


class MarginalEffects:
    """Marginal effects, with standard errors by the delta method. Made by ``get_margeff``.

    Attributes
    ----------
    margeff : ndarray
        A row for each column of the model but the intercept and, as in statsmodels' ``MNLogit``, a
        column for each list. For one register it is flat.
    margeff_se : ndarray
        The effects' standard errors, in the same shape.
    tvalues : ndarray
        The effects divided by their standard errors.
    pvalues : ndarray
        The two-sided p-values of the tests that the effects are zero.
    """

    def __init__(
        self, effects: pd.DataFrame, std_errors: Array, df: float, at: At, method: Slope
    ) -> None:
        self._df = df
        self._at = at
        self._method = method
        shape = effects.shape if effects.shape[1] > 1 else (-1,)
        self._index = effects.index
        if effects.shape[1] > 1:
            self._index = pd.MultiIndex.from_product(effects.axes[::-1], names=["endog", "exog"])
        self.margeff = effects.to_numpy().reshape(shape)
        self.margeff_se = std_errors.reshape(shape)
        with np.errstate(all="ignore"):
            self.tvalues = self.margeff / self.margeff_se
        self.pvalues = 2 * special.stdtr(df, -np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return lower and upper Wald limits, on the second axis."""
        half_width = t_quantile(alpha, self._df) * self.margeff_se
        return np.stack([self.margeff - half_width, self.margeff + half_width], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, their standard errors, tests and limits, by list and then column."""
        limits = self.conf_int(alpha)
        columns = {
            _HEADINGS[self._method]: self.margeff,
            "Std. Err.": self.margeff_se,
            "z": self.tvalues,
            "Pr(>|z|)": self.pvalues,
            "Conf. Int. Low": limits[:, 0],
            "Conf. Int. Hi.": limits[:, 1],
        }
        return pd.DataFrame({name: own.T.ravel() for name, own in columns.items()}, self._index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Set out the effects, with intervals at the level 1 - `alpha`."""
        names = [_HEADINGS[self._method], "std_err", "z", "pvalue", "lower", "upper"]
        frame = self.summary_frame(alpha).set_axis(names, axis=1)
        parts = {"Effects": frame}
        if frame.index.nlevels > 1:
            parts = {f"List {name}": frame.loc[name] for name in frame.index.unique("endog")}
        level = level_text(alpha)
        blocks = [frame_block(name, own, level, PARAMETER_FORMATS) for name, own in parts.items()]
        return Summary(
            "Marginal effects",
            "The covariates are those of the individuals seen, not of the whole population.",
            {"Method": self._method, "At": self._at},
            blocks,
            [],
        )

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    middle = [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
    return float(values[order[middle]].mean())


def _rows_at(
    response: MeanResponse, at: At, atexog: Mapping[int | str, float] | None
) -> tuple[Array, Array]:
    """Return the covariates at which the effects are taken, and their shares."""
    covariates = response.covariates
    shares = response.weights / response.weights.sum()
    if at == "mean":
        covariates = covariates @ shares[:, None]
    elif at == "median":
        covariates = np.array([[_weighted_median(own, response.weights)] for own in covariates])
    elif at == "zero":
        covariates = (covariates == 1).all(1, keepdims=True) * 1.0
    if atexog:
        covariates = covariates.copy()
        names = list(dict.fromkeys(response.names))
        for key, value in atexog.items():
            name = names[key] if isinstance(key, int) and key < len(names) else key
            if name not in names:
                raise ValueError(f"atexog names {key!r}, which is none of {listing(names, 12)}.")
            value = check_number(f"atexog[{key!r}]", value, -np.inf)
            covariates[np.flatnonzero(np.equal(response.names, name))] = value
    return covariates, shares if at == "overall" else np.ones(1)


@ignore_float_errors
def marginal_effects(
    response: MeanResponse,
    maximum: RegressionMaximum,
    df: float,
    at: At,
    method: Slope,
    atexog: Mapping[int | str, float] | None,
    dummy: bool,
    count: bool,
) -> MarginalEffects:
    """Work out the effects; see ``get_margeff``."""
    check_choice("at", at, ["overall", "mean", "median", "zero"])
    check_choice("method", method, _HEADINGS)
    if (dummy or count) and method.endswith("ex"):
        raise ValueError(
            f"dummy= and count= take whole steps in x, which method={method!r} cannot."
        )
    names = [name for name in dict.fromkeys(response.names) if name != "Intercept"]
    if not names:
        raise ValueError("The model has no covariates, and so no marginal effects. Add some.")
    x, shares = _rows_at(response, at, atexog)
    is_named = np.zeros((len(names), len(x)))
    is_named[:, : len(response.names)] = np.equal.outer(names, response.names)
    own_rows = is_named.argmax(1)
    observed = response.covariates[own_rows]
    is_dummy = np.isin(observed, (0, 1)).all(1)
    is_count = count & ~is_dummy & (observed == np.round(observed)).all(1)
    multipliers = shares * (x[own_rows] if method.endswith("ex") else np.ones((len(names), 1)))

    def mean_at(eta: Array) -> Array:
        return np.log(response.function(eta)) if method.startswith("ey") else response.function(eta)

    def effects_at(theta: Array) -> Array:
        coefficients = response.maps @ theta
        eta = coefficients @ x
        slopes = coefficients @ is_named.T
        effects = np.zeros((len(names), len(response.responses)))
        for j in np.flatnonzero(slopes.any(1)):
            step = _STEP * np.eye(len(eta))[:, [j]]
            rise = (mean_at(eta + step) - mean_at(eta - step)) / (2 * _STEP)
            effects += slopes[j, :, None] * (multipliers @ rise.T)
        for i in np.flatnonzero((dummy & is_dummy) | is_count):
            up, down = (1, -1) if is_count[i] else (1 - x[own_rows[i]], -x[own_rows[i]])
            rise = mean_at(eta + slopes[:, [i]] * up) - mean_at(eta + slopes[:, [i]] * down)
            effects[i] = rise @ shares / (2 if is_count[i] else 1)
        return effects

    def change_along(direction: Array) -> Array:
        step = _STEP * direction
        if maximum.on_bound is not None:
            # A difference cannot cross a bound, so such a coefficient is taken as known.
            step = np.where(maximum.on_bound, 0, step)
        return (effects_at(maximum.theta + step) - effects_at(maximum.theta - step)) / (2 * _STEP)

    effects = effects_at(maximum.theta)
    variance = np.zeros(effects.shape)
    for direction in maximum.cov_factor.T:
        variance += np.square(change_along(direction))
    for direction in maximum.null_space.T:
        variance[np.abs(change_along(direction)) > MOVES] = np.nan
    frame = pd.DataFrame(effects, names, list(response.responses))
    return MarginalEffects(frame, np.sqrt(variance), df, at, method)

import contextlib
import re
import warnings

import numpy as np
import pandas as pd

import capturerecap as cr
from capturerecap.intervals.choice import interval_for
from capturerecap.intervals.interval import size_limits
from capturerecap.intervals.request import IntervalRequest

OURS = (cr.DataWarning, cr.IdentifiabilityWarning, cr.AssumptionWarning)

CHILD_DEATHS = cr.Table([30, 15], [153, 173], [8, 7], ["Male", "Female"])
ENCEPHALITIS = cr.Table([39, 20], [290, 78], [39, 15], ["Adult", "Children"])
VOLES = cr.Table([46, 54], [20, 5], [11, 13], ["Male", "Female"])
SLOPED = cr.Table([1210, 1390], [590, 110], [410, 560], ["A", "B"])
SEX_RATIO = {"Male": 1.147, "Female": 1}


@contextlib.contextmanager
def ours_allowed():
    """Let the package's own warnings pass; any other still fails the test."""
    with warnings.catch_warnings():
        for category in OURS:
            warnings.simplefilter("ignore", category)
        yield


def quietly(model, **settings):
    with ours_allowed():
        return model.fit(**settings)


def fit_arguments(results):
    """The keywords of ``fit`` that give these results again."""
    settings = results.analysis.settings
    return {"method": settings.method, **settings.options}


def batch_limits(analysis, counts, groups, name=None, alpha=0.05):
    """The limits that a fit's estimator and intervals give for a batch of other tables."""
    request = IntervalRequest(analysis.estimator, counts, groups, alpha)
    return size_limits(interval_for(request, analysis.intervals, name), request)[:2]


def limits(results, label="Total", **options):
    return results.get_population(**options).loc[label, ["lower", "upper"]].tolist()


def text_of(summary):
    return " ".join(str(summary).split())


def histories(counts, lists="abc"):
    """A table from counts in the order 111, 110, ..., 001; one row of them a stratum."""
    counts = np.atleast_2d(counts)
    codes = [format(code, f"0{len(lists)}b") for code in range(counts.shape[1], 0, -1)]
    frame = pd.DataFrame({"history": codes * len(counts), "count": counts.ravel()})
    frame["stratum"] = np.repeat(np.arange(len(counts)), len(codes))
    formula = "~ C(stratum)" if len(counts) > 1 else "~ 1"
    return cr.tabulate(formula, frame, lists=list(lists))


def numerical_jacobian(function, at, relative=1e-5):
    at = np.asarray(at, dtype=float)
    steps = np.diag(relative * np.maximum(np.abs(at), 0.05))
    return np.array([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in steps])


def assert_derivatives_match(model, params, rtol=1e-5):
    """Compare on the scale of each parameter's curvature, so that sizes and chances count alike."""
    hessian = model.hessian(params)
    scale = np.sqrt(np.abs(np.diagonal(hessian))) + 1e-3
    slope = numerical_jacobian(model.loglike, params)
    np.testing.assert_allclose(model.score(params) / scale, slope / scale, rtol=1e-5, atol=1e-5)
    curvature, scales = numerical_jacobian(model.score, params), np.outer(scale, scale)
    np.testing.assert_allclose(hessian / scales, curvature / scales, atol=rtol)


def assert_sound(results):
    """What every table of populations must satisfy."""
    table = results.population
    assert not table[["estimate", "lower", "upper"]].isna().any(axis=None)
    assert np.isfinite(table["lower"]).all()
    assert (table["lower"] >= table["observed"]).all()
    assert (table["upper"] >= table["lower"]).all()
    if results.method in ("mle", "profile"):
        assert (table["lower"] <= table["estimate"] * (1 + 1e-9)).all()
        assert (table["upper"] >= table["estimate"] * (1 - 1e-9)).all()
        assert (table["upper"] > table["lower"]).all()
        assert np.isfinite(results.llf)


def by_vgams_names(values, lists):
    """VGAM numbers the lists, and calls the behavioural effect its first intercept."""
    intercepts = [*values.filter(regex="^behavior").index, *values.filter(regex="^Intercept").index]
    names = {
        name: f"(Intercept):{i}" if len(intercepts) > 1 else "(Intercept)"
        for i, name in enumerate(intercepts, 1)
    }
    for name in values.index.difference(intercepts):
        theirs = re.sub(r"\[T\.(.*?)\]", r"\1", name).replace(" ** ", "^")
        names[name] = re.sub(r"\[(.*)\]", lambda found: f":{lists.index(found[1]) + 1}", theirs)
    return values.rename(names).to_dict()


def public_table(public, name):
    """A public data set's lists, summed over any strata."""
    data = public.data(name)
    lists = [column for column in data if column not in ("count", "eth")]
    return cr.tabulate(" + ".join(lists) + " ~ 1", data, freq_weights="count")

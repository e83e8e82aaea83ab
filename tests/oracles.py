"""Slow, plain reference implementations that share no code with the package."""

import numpy as np
from scipy import optimize, special


def log_factorial(n, form):
    if form == "exact":
        return special.gammaln(n + 1)
    value = special.xlogy(n, n) - n
    return value + 0.5 * np.log(2 * np.pi * n) if form == "stirling3" else value


def two_list_loglike(counts, size, p1, c, p, form="stirling"):
    """The likelihood as the papers write it, summed over strata on the last axis."""
    x11, x10, x01 = np.asarray(counts, dtype=float).T
    n1 = x11 + x10
    f0 = np.maximum(size - n1 - x01, 0)
    terms = (
        log_factorial(size, form)
        - log_factorial(f0, form)
        - special.gammaln(np.asarray(counts) + 1.0).sum(-1)
        + special.xlogy(n1, p1)
        + special.xlog1py(x01 + f0, -p1)
        + special.xlogy(x11, c)
        + special.xlog1py(x10, -c)
        + special.xlogy(x01, p)
        + special.xlog1py(f0, -p)
    )
    return terms.sum(-1)


def multistart(loglike, bounds, rng, starts):
    """Maximise a function of rows of parameters by L-BFGS-B from the best random starts."""
    low, high = np.array(bounds).T
    steps = np.vstack([np.zeros(len(low)), 1e-6 * np.eye(len(low)), -1e-6 * np.eye(len(low))])

    def objective(x):
        points = np.clip(x + steps, low, high)
        values = -loglike(points)
        ahead, behind = np.split(np.arange(1, len(points)), 2)
        width = np.maximum(np.diag(points[ahead] - points[behind]), 1e-300)
        return values[0], (values[ahead] - values[behind]) / width

    pool = rng.uniform(np.clip(-4, low, high), np.clip(4, low, high), (starts, 30, len(low)))
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 400}
    best = -np.inf
    with np.errstate(all="ignore"):
        for points in pool:
            start = points[np.nanargmax(loglike(points))]
            found = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
            best = max(best, -found.fun)
    return best


def bbm_maximum(counts, independent, direction, form, shares=None, hold=None, seed=0, starts=6):
    """The largest BBM log likelihood found; `hold` = (strata, size) fixes a summed size."""
    counts = np.asarray(counts, dtype=float)
    strata = len(counts)
    floor = counts.sum(1) + (form == "stirling3")
    edge = 1 - 1e-10
    reach = {"positive": (0, edge), "negative": (-edge, 0), "either": (-edge, edge)}[direction]
    bounds = [(0, 11)] * strata + [(-16, 16)] * (1 + strata) + [reach] * strata

    def loglike(x):
        f0, p1, p2, alpha = np.split(x, [strata, strata + 1, 2 * strata + 1], axis=1)
        f0, p1, p2 = np.expm1(f0), special.expit(p1), special.expit(p2)
        if hold is not None:
            group, size = hold
            part = f0[:, group] + 1e-12
            f0[:, group] = part / part.sum(1, keepdims=True) * (size - floor[group].sum())
        size = floor + f0 if shares is None else shares * (max(floor / shares) + f0[:, :1])
        alpha = alpha[:, :1] if independent is None else alpha * ~np.asarray(independent)
        p = (1 - abs(alpha)) * p2 + np.maximum(-alpha, 0)
        return two_list_loglike(counts, size, p1, p + alpha, p, form)

    return multistart(loglike, bounds, np.random.default_rng(seed), starts)


def random_bbm_case(seed):
    """A table of 2 to 6 strata, often sparse and often far from the model, and a model."""
    rng = np.random.default_rng(seed)
    strata = rng.choice([2, 2, 3, 3, 4, 5, 6])
    scale = rng.choice([1.5, 4, 12, 40, 150])
    shape = rng.choice([1, 3, 30])
    means = scale * rng.gamma(2, 0.5, 3) * rng.gamma(shape, 1 / shape, (strata, 3))
    counts = rng.poisson(means) * (rng.random((strata, 3)) > rng.choice([0, 0, 0.15]))
    counts[0, rng.integers(3)] += not counts.any()
    independent = None
    if rng.random() < 0.45:
        independent = np.isin(np.arange(strata), rng.integers(strata, size=rng.integers(1, 3)))
    shares = None
    if rng.random() < 0.2:
        shares = (counts.sum(1) + 1) * rng.gamma(10, size=strata)
        shares /= shares.sum()
    direction = rng.choice(["positive", "negative", "either"])
    form = rng.choice(["stirling", "stirling", "exact", "stirling3"])
    return counts.astype(float), independent, str(direction), str(form), shares


def bbm_regression_loglike(theta, first, second, x1, x2, groups):
    """BBM's cells with covariates, given being seen; the three matrices are (rows, columns)."""
    of_p1, of_p2, alphas = np.split(theta, np.cumsum([x1.shape[1], x2.shape[1]]))
    p1, p2, alpha = special.expit(x1 @ of_p1), special.expit(x2 @ of_p2), groups @ alphas
    again = np.maximum(alpha, 0) + (1 - np.abs(alpha)) * p2
    anew = np.maximum(-alpha, 0) + (1 - np.abs(alpha)) * p2
    cell = np.where(first, p1 * np.where(second, again, 1 - again), (1 - p1) * anew)
    return np.log(cell / (1 - (1 - p1) * (1 - anew))).sum()

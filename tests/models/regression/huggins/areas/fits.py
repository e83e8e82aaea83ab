"""The page's districts, and an independent integral over an area's effects."""

from functools import cache

import numpy as np
from scipy import optimize, special, stats

import capturerecap.formula.api as crf
from tests.models.regression.examples import example

DISTRICTS = example("districts")
DISTRICTS["region"] = np.where(DISTRICTS["area"] < "d060", "north", "south")


def model_of(formula="a + b ~ (1 | area)", data=DISTRICTS, **options):
    return crf.huggins(formula, data, freq_weights="count", **options)


@cache
def districts(method=None):
    return model_of().fit(method)


class Integral:
    """One area's likelihood, from the cell probabilities of its rows, on a fine adaptive grid."""

    def __init__(self, caught, counts, log_odds, covariance, interaction=0.0, points=25):
        lists = caught.shape[1]
        every = (np.arange(2**lists)[:, None] >> np.arange(lists)) % 2

        def log_cells(effects):
            eta = (log_odds[:, None] + effects) @ every.T + interaction * every[:, 0] * every[:, 1]
            return special.log_softmax(eta, axis=2)

        def log_joint(effects):
            cells = log_cells(np.atleast_2d(effects))
            own = cells[np.arange(len(caught)), :, caught @ 2 ** np.arange(lists)]
            given_seen = own - special.logsumexp(cells[..., 1:], axis=2)
            return counts @ given_seen + stats.multivariate_normal(cov=covariance).logpdf(effects)

        found = optimize.minimize(lambda u: -log_joint(u).item(), np.zeros(lists), tol=1e-9)
        self.mode = found.x
        steps = 1e-3 * np.eye(lists)
        hessian = [
            [
                log_joint(self.mode + np.array([a + b, a - b, b - a, -a - b])) @ [1, -1, -1, 1]
                for a in steps
            ]
            for b in steps
        ]
        self.covariance = np.linalg.inv(-np.array(hessian) / 4e-6)
        log_volume = np.linalg.slogdet(2 * np.pi * self.covariance)[1] / 2
        self.laplace = -found.fun + log_volume
        nodes, weights = special.roots_hermitenorm(points)
        grid = np.indices([points] * lists).reshape(lists, -1).T
        effects = self.mode + nodes[grid] @ np.linalg.cholesky(self.covariance).T
        terms = log_joint(effects) + np.square(nodes[grid]).sum(1) / 2 + log_volume
        terms += np.log(weights[grid] / weights.sum()).sum(1)
        self.loglike = special.logsumexp(terms)
        sizes = counts @ (1 / -np.expm1(log_cells(effects)[..., 0]))
        self.size = special.softmax(terms) @ sizes


def integrals(results, data, points=25):
    """Each area's integral at a fit, whose covariates may be sex and deprivation."""
    lists = list(results.model.lists)
    params = results.params
    found = {}
    for area, rows in data.groupby("area"):
        log_odds = np.tile([params[f"Intercept[{name}]"] for name in lists], (len(rows), 1))
        if "sex[T.m]" in params:
            log_odds += params["sex[T.m]"] * (rows[["sex"]].to_numpy() == "m")
        if "deprivation" in params:
            log_odds += params["deprivation"] * rows[["deprivation"]].to_numpy()
        found[area] = Integral(
            rows[lists].to_numpy(),
            rows["count"].to_numpy(),
            log_odds,
            results.cov_re.to_numpy(),
            params.get("a:b", 0.0),
            points,
        )
    return found

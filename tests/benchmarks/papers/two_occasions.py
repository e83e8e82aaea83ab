"""Mingoti (2002), On two occasions capture and recapture designs. Nothing here is simulated."""

import numpy as np

import capturerecap as cr
from tests.benchmarks.pages import markdown
from tests.benchmarks.papers import common
from tests.benchmarks.papers.common import beside

#: Section 3, in the order of the paper's tables.
EXAMPLE = {"Mingoti": 285, "Petersen": 320, "Chapman": 310, "Bailey": 305}


def example():
    table = cr.tabulate("~ 1", cr.datasets.porto_alegre())
    rows = []
    for name, theirs in EXAMPLE.items():
        total = getattr(cr, name)(table).fit().population.iloc[-1]
        cells = [beside(total["estimate"], theirs, 1), beside(total["std_err"], "", 1)]
        rows.append([name, *cells, beside(total[["lower", "upper"]], "")])
    return markdown(["Estimator", "N", "Our error", "Our limits"], rows)


def approximate_moments(N, m, n):
    """Return the means and standard deviations of equations (4.5) to (4.8), as printed."""
    mean = N + N * (N - m) / (n * m)
    variance = N**2 * (N - m) / (n * m)
    own_mean = mean - m - 1 + n * m / N + N / (n * m) - N * (N - m) / (n * m) ** 2
    own_variance = variance + N**2 * (N - m) * (1 / (m * n**3) + 2 / (m * n**2))
    own_variance += (N - m) * (n * m / N**2 - 2)
    return {"Petersen": (mean, np.sqrt(variance)), "Mingoti": (own_mean, np.sqrt(own_variance))}


def equations_4_5_to_4_8():
    rows = []
    for design in [(250, 25, 25), (250, 100, 100), (1000, 100, 100), (1000, 400, 400)]:
        exact = cr.dependence.hypergeometric_errors(*design)
        row = list(design)
        for name, (mean, spread) in approximate_moments(*design).items():
            own = exact.loc[name]
            exact_spread = np.sqrt(own["rmse"] ** 2 - own["bias"] ** 2)
            row += [beside(own["mean"], f"{mean:.1f}", 1), beside(exact_spread, f"{spread:.1f}", 1)]
        rows.append(row)
    header = ["Petersen: mean", "Petersen: SD", "Mingoti: mean", "Mingoti: SD"]
    return markdown(["N", "m", "n", *header], rows)


def _tables(measure):
    rows = []
    for _, theirs in common.printed("two_occasions").iterrows():
        design = theirs[["N", "n1", "n2"]].astype(int).tolist()
        ours = cr.dependence.hypergeometric_errors(*design)[measure]
        typed = {name: theirs[f"{name} {measure}"] for name in EXAMPLE}
        cells = [beside(ours[name], x and f"{float(x):.1f}", 1) for name, x in typed.items()]
        rows.append([*design, *cells])
    return markdown(["N", "m", "n", *EXAMPLE], rows)


def tables_1_to_6_means():
    return _tables("mean")


def tables_1_to_6_errors():
    return _tables("rmse")


QUICK = [example, equations_4_5_to_4_8, tables_1_to_6_means, tables_1_to_6_errors]
SIMULATED = []

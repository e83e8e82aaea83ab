"""Fit every model, as an installation with no extras must be able to."""

import warnings

import capturerecap as cr
import capturerecap.formula.api as crf

warnings.simplefilter("ignore")
two = cr.datasets.child_deaths()
three = cr.simulation.mt(500, 0.4, 0.4, 0.4).individuals(0)
survey, design = cr.simulation.coverage_survey(rng=0), cr.Design("weight", "stratum", "cluster")
moving = cr.simulation.darroch([900, 600], [0.2, 0.4], [[0.8, 0.2], [0.1, 0.9]], 0.3).individuals(0)
special = {
    "darroch": lambda: crf.darroch("list1 + list2 ~ first + second", moving),
    "bbm": lambda: crf.bbm("~ stratum", two, independent="Female"),
    "bbm_regression": lambda: crf.bbm_regression("~ stratum", two, independent="Female"),
    "wolter": lambda: crf.wolter(
        "~ stratum", two, independent="Female", ratio={"Male": 1, "Female": 1}
    ),
    "pes": lambda: crf.pes("match ~ sex", survey.p_sample, design=design, census=survey.census),
    "zero_truncated": lambda: crf.zero_truncated("I(list1 + list2 + list3) ~ 1", three),
}
for name in crf.__all__:
    many = name in ("tbm", "latent_class", "graphical", "sample_coverage")
    model = (
        special[name]() if name in special else getattr(crf, name)("~ 1", three if many else two)
    )
    assert "Total" in str(model.fit().summary()), name
try:
    cr.graphics.plot_overlaps(cr.tabulate("~ 1", three))
except ImportError as error:
    assert "[plot]" in str(error)
else:
    raise SystemExit("This installation has extras, so it does not show what a bare one can do.")

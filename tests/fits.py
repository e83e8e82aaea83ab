"""One fit of every model and method."""

import capturerecap as cr
from capturerecap.base.registry import MODELS
from tests.cases import CASES
from tests.helpers import CHILD_DEATHS, SEX_RATIO, SLOPED, VOLES, histories, quietly

THREE = histories([[12, 40, 18, 134, 20, 95, 110], [20, 35, 25, 100, 22, 80, 70]])
FITS = {
    "bbm I": lambda: cr.BBM(CHILD_DEATHS, independent="Female").fit(),
    "bbm I either": lambda: cr.BBM(VOLES, independent="Female", direction="either").fit(),
    "bbm I exact": lambda: cr.BBM(CHILD_DEATHS, independent="Female", log_factorial="exact").fit(),
    "bbm I ratio": lambda: cr.BBM(VOLES, independent="Female", ratio=SEX_RATIO).fit(),
    "bbm I moments": lambda: cr.BBM(CHILD_DEATHS, independent="Female").fit("mme"),
    "bbm II": lambda: cr.BBM(VOLES, dependence="common").fit(),
    "bbm II three": lambda: cr.BBM(SLOPED + cr.Table(90, 70, 27, ["C"]), dependence="common").fit(),
    "bbm II negative": lambda: cr.BBM(VOLES, dependence="common", direction="negative").fit(),
    "mt": lambda: cr.Mt(CHILD_DEATHS).fit(),
    "mt profile": lambda: cr.Mt([17, 38, 82]).fit("profile"),
    "mt modified": lambda: cr.Mt(VOLES).fit("modified"),
    "mt adpl": lambda: cr.Mt(VOLES).fit("adpl", k=2),
    "mtb": lambda: quietly(cr.Mtb(CHILD_DEATHS)),
    "mtb phi": lambda: cr.Mtb(VOLES, phi=1.5).fit(),
    "mtb odds": lambda: cr.Mtb(VOLES, odds_ratio=2, log_factorial="stirling3").fit(),
    "mtb bayes": lambda: cr.Mtb([192, 132, 24]).fit("bayes", phi_range=(0.5, 2)),
    "mb": lambda: cr.Mb(VOLES).fit(),
    "petersen": lambda: cr.Petersen(CHILD_DEATHS).fit(),
    "chapman": lambda: cr.Chapman([17, 38, 82]).fit(),
    "bailey": lambda: cr.Bailey(CHILD_DEATHS).fit(),
    "mingoti": lambda: cr.Mingoti([17, 38, 82]).fit(),
    "nour": lambda: cr.Nour(VOLES).fit(),
    "wolter 1": lambda: cr.Wolter(
        VOLES.counts * 100, ratio={0: 1.147, 1: 1}, dependence="common"
    ).fit(),
    "wolter 2": lambda: cr.Wolter(VOLES, ratio=SEX_RATIO, independent="Female").fit(),
    "shared_population": lambda: cr.SharedPopulation(
        histories(range(20, 35), "abcd"), pairing="crossed"
    ).fit(),
    "loglinear": lambda: cr.LogLinear(THREE, interactions="a:b").fit(),
    "loglinear shared": lambda: cr.LogLinear(
        cr.simulation.mt([400, 600], 0.3, 0.4, [0.3, 0.5]).table(0),
        interactions="list3:stratum",
        shared=True,
    ).fit(),
    "tbm": lambda: cr.TBM(histories([120, 56, 84, 140, 90, 54, 156])).fit(),
    "jackknife": lambda: cr.Jackknife(cr.simulation.mt(300, *[0.3] * 6).table(0)).fit(),
    "sample_coverage": lambda: cr.SampleCoverage(cr.simulation.mt(900, *[0.5] * 3).table(0)).fit(),
    "loglinear corrected": lambda: cr.LogLinear(THREE, interactions="a:b").fit("corrected"),
    "loglinear chao": lambda: cr.LogLinear(
        THREE, heterogeneity="chao", log_factorial="exact"
    ).fit(),
    **{
        name: CASES[name].fit for name in ("chao", "schnabel", "zero_truncated", "graphical", "pes")
    },
    "latent_class": CASES["latent_class"]._replace(settings={"rng": 1, "draws": 100}).fit,
    "darroch": CASES["darroch"].fit,
    "bbm_regression": lambda: cr.BBMRegression(CHILD_DEATHS, independent="Female").fit(),
    "huggins": lambda: cr.Huggins.from_formula(
        "~ sex + center(year)", cr.datasets.taiwan_drug_users()
    ).fit(),
}

assert {name.split()[0] for name in FITS} == set(MODELS)

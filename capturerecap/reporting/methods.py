"""A report's paragraph of methods, with its references."""

import platform
from collections.abc import Iterator
from importlib import metadata

import capturerecap
from capturerecap.base.real_lists import describe_empirical
from capturerecap.base.summary.text import level_text
from capturerecap.messages import counted
from capturerecap.reporting.findings import Findings
from capturerecap.reporting.markup import Html, bullets, element, paragraph

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels")
_INDEPENDENCE = (
    "Chandra Sekar and Deming (1949), On a method of estimating birth and death rates and the "
    "extent of registration. Journal of the American Statistical Association 44, 101-115."
)
_CLOSED_POPULATIONS = (
    "Otis, Burnham, White and Anderson (1978), Statistical inference from capture data on closed "
    "animal populations. Wildlife Monographs 62."
)
_BY_MODEL = {
    **dict.fromkeys(["Petersen", "Bailey", "Mt"], _INDEPENDENCE),
    "Chapman": "Chapman (1951), Some properties of the hypergeometric distribution with "
    "applications to zoological censuses. University of California Publications in Statistics 1.",
    "Chao": "Chao (1987), Estimating the population size for capture-recapture data with unequal "
    "catchability. Biometrics 43, 783-791.",
    **dict.fromkeys(["Mb", "Jackknife", "Schnabel"], _CLOSED_POPULATIONS),
    **dict.fromkeys(
        ["BBM", "BBMRegression"],
        "Chatterjee and Bhuyan, On the estimation of population size from a post-stratified two "
        "sample capture-recapture data under dependence.",
    ),
    "Mtb": "Chatterjee and Mukherjee, On the Population Size Estimation from Dual-record System: "
    "Profile-Likelihood Approaches.",
    "Wolter": "Wolter (1990), Biometrics 46, 157-162.",
    "LogLinear": "Chao, Tsay, Lin, Shau and Chao (2001), The applications of capture-recapture "
    "models to epidemiological data. Statistics in Medicine 20, 3123-3157.",
    "Graphical": "Madigan and York (1997), Bayesian methods for estimation of the size of a closed "
    "population.",
    "LatentClass": "Manrique-Vallier (2016), Bayesian population size estimation using Dirichlet "
    "process mixtures.",
    "SampleCoverage": "Chao and Tsay (1998), A sample coverage approach to multiple-system "
    "estimation with application to census undercount. Journal of the American Statistical "
    "Association 93.",
    **dict.fromkeys(
        ["Huggins", "HugginsWithAreas"],
        "Huggins (1989), On the statistical analysis of capture experiments. Biometrika 76, "
        "133-140.",
    ),
    "ZeroTruncated": "Van der Heijden and others (2003), on zero-truncated regression for one "
    "register.",
}
_BACKTESTS = (
    "Binette and Steorts, On the Reliability of Multiple Systems Estimation for the Quantification "
    "of Modern Slavery."
)


def the_methods(findings: Findings, code: str) -> Iterator[Html]:
    """Yield the methods, the references and the code."""
    analysis, fits = findings.lead.analysis, findings.fitted.fits.values()
    intervals = analysis.quiet_population(findings.alpha).description
    text = (
        f"The size of a closed population was estimated by capture-recapture, with "
        f"{counted(len(fits), 'model')}. The answer is from {analysis.description[0]}, fitted by "
        f"{analysis.method.label}. {intervals}, at the {level_text(findings.alpha)} level. "
    )
    if findings.is_selected:
        text += (
            "Its interactions were chosen from the data, which those intervals do not allow for. "
        )
    if findings.empirical is not None:
        how = describe_empirical(analysis.evidence, findings.systematic_sd)
        text += f"Its empirical limits are {how}, where f0 is the number missed. "
    seeds = sorted({fit.analysis.settings.options.get("rng", 0) for fit in fits})
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    yield paragraph(
        f"{text}The software was capturerecap {capturerecap.__version__}, on Python "
        f"{platform.python_version()} with {versions}. Any random draws used the seed "
        f"{', '.join(map(str, seeds))}."
    )
    names = [fit.model.library_class().__name__ for fit in (findings.lead, *fits)]
    cited = [_BY_MODEL[name] for name in names if name in _BY_MODEL] or [_CLOSED_POPULATIONS]
    if not analysis.evidence.untested:
        cited.append(_BACKTESTS)
    yield element("h3", "References")
    yield bullets(dict.fromkeys(cited))
    yield element("h3", "Python code that reproduces the numbers")
    yield element("pre", element("code", code))

"""The functions of `capturerecap.formula.api`."""

# Written by python -m tests.formula.generate. Change the models' classes instead.

from collections.abc import Hashable, Sequence
from typing import Literal

from capturerecap.base.analysis import By
from capturerecap.data.arguments import (
    Absent,
    Coarse,
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Interactions,
    Lists,
    Missing,
    Subset,
    TableMissing,
    Weights,
)
from capturerecap.data.groups import Ratio, Reference
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design
from capturerecap.formula.wrapping import formula_function
from capturerecap.models.many_lists.frequencies.model import Chao, Jackknife, SampleCoverage
from capturerecap.models.many_lists.graphical.model import Graphical
from capturerecap.models.many_lists.latent_class.model import LatentClass
from capturerecap.models.many_lists.loglinear.model import Heterogeneity, LogLinear
from capturerecap.models.many_lists.schnabel.model import Schnabel
from capturerecap.models.many_lists.tbm.model import TBM
from capturerecap.models.pes.model import PES
from capturerecap.models.regression.bbm.model import BBMRegression
from capturerecap.models.regression.huggins.model import Huggins
from capturerecap.models.regression.zero_truncated.model import Family, Inflation, ZeroTruncated
from capturerecap.models.two_lists.bbm.model import BBM
from capturerecap.models.two_lists.closed_forms import Bailey, Chapman, Mingoti, Nour, Petersen
from capturerecap.models.two_lists.darroch.model import Darroch
from capturerecap.models.two_lists.mb import Mb
from capturerecap.models.two_lists.mt.model import Mt
from capturerecap.models.two_lists.mtb.model import Mtb
from capturerecap.models.two_lists.shared_population import SharedPopulation
from capturerecap.models.two_lists.wolter.model import Wolter
from capturerecap.numerics.factorial import LogFactorial


@formula_function
def bailey(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Bailey:
    """Bailey's estimator, n1 (n2 + 1)/(m2 + 1), for a second sample drawn with replacement.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Bailey
        Call its ``fit``. `capturerecap.Bailey` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.bailey("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[306.0, 230.0, 501.0]]
    """
    return Bailey.from_formula(**locals())


@formula_function
def bbm(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    independent: Reference = None,
    dependence: Literal["common"] | None = None,
    direction: Literal["positive", "negative", "either"] = "positive",
    ratio: Ratio | None = None,
    log_factorial: LogFactorial = "stirling",
    within: str | Sequence[str] | None = None,
) -> BBM:
    """The bivariate Bernoulli model (BBM-DRS) for two dependent lists.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    independent : label, list or dict, optional
        Model I: the strata in which alpha = 0, by label or by level, as in ``"Female"`` or
        ``{"sex": "Female"}``. Each other stratum has its own alpha.
    dependence : {"common"}, optional
        Model II: one alpha for all strata. N is identified only if their p2 differ.
    direction : {"positive", "negative", "either"}
        The sign of alpha. When negative, a share -alpha is in list 2 exactly when it
        is not in list 1.
    ratio : dict, optional
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``. With
        `within` they may differ by group: ``{"18-29": {"Male": 0.97, "Female": 1}, ...}``.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.
    within : str or list of str, optional
        Factors whose groups are fitted separately, each with its own p1, and summed.

    Returns
    -------
    BBM
        Call its ``fit``. `capturerecap.BBM` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.bbm("~ stratum", cr.datasets.child_deaths(), independent="Female")
    >>> model.fit().population[["estimate", "lower", "upper"]].round(1)
             estimate  lower  upper
    stratum
    Female      275.7  225.6  391.1
    Male        268.4  217.8  390.2
    Total       544.1  446.2  776.6
    """
    return BBM.from_formula(**locals())


@formula_function
def bbm_regression(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: Missing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    conflicts: Conflicts = "raise",
    p1: str = "~ 1",
    alpha: str = "~ 1",
    independent: Reference = None,
    dependence: Literal["common"] | None = None,
    direction: Literal["positive", "negative", "either"] = "positive",
) -> BBMRegression:
    """The bivariate Bernoulli model for two dependent lists, with covariates.

    Parameters
    ----------
    formula : str
        The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, conflicts
        As in `capturerecap.tabulate`.
    p1 : str
        The regression of list 1's coverage, such as ``"~ age"``. Something must be left out of it.
    alpha : str
        The factors whose groups each have an alpha of their own, such as ``"~ region"``.
    independent : label, list or dict, optional
        Model I: the reference group, in which alpha = 0, as in ``{"sex": "Female"}``. It must share
        p1's coefficients with everyone else.
    dependence : {"common"}, optional
        Model II: there is no reference group. N is identified only by a covariate that moves p2,
        and neither p1 nor alpha.
    direction : {"positive", "negative", "either"}
        The sign of alpha, as in `BBM`.

    Returns
    -------
    BBMRegression
        Call its ``fit``. `capturerecap.BBMRegression` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> deaths = cr.datasets.child_deaths()
    >>> results = crf.bbm_regression("~ stratum", deaths, independent="Female").fit()
    >>> results.population[["estimate", "std_err"]].round(1).values.tolist()
    [[544.1, 77.6]]
    """
    return BBMRegression.from_formula(**locals())


@formula_function
def chao(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    bias_corrected: bool = False,
    abundance: bool = False,
) -> Chao:
    """Chao's lower bound for N, from the numbers seen once and twice.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    bias_corrected : bool
        Use f1 (f1 - 1)/(2 (f2 + 1)) for f1²/(2 f2), as is always done if nobody was seen twice.
    abundance : bool
        The table holds repeat appearances in one register, as ``"times(column) ~ ..."`` makes it.

    Returns
    -------
    Chao
        Call its ``fit``. `capturerecap.Chao` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"seen": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> round(float(crf.chao("times(seen) ~ 1", register, freq_weights="n").fit().params["N"]))
    9270
    """
    return Chao.from_formula(**locals())


@formula_function
def chapman(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Chapman:
    """Chapman's nearly unbiased estimator, (n1 + 1)(n2 + 1)/(m2 + 1) - 1.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Chapman
        Call its ``fit``. `capturerecap.Chapman` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.chapman("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[310.0, 230.0, 501.0]]
    """
    return Chapman.from_formula(**locals())


@formula_function
def darroch(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: Literal["raise", "drop"] = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    conflicts: Conflicts = "raise",
    coverage: Literal["own", "other", "first"] = "own",
) -> Darroch:
    """Darroch's stratified Petersen estimate, for a stratum that differs between the two lists.

    Parameters
    ----------
    formula : str
        The two lists, and then the label that each gave, which is blank for anyone not in
        that list: ``"marked + recovered ~ mark_week + recovery_week"``. Pool strata here, as
        in ``mark_week.clip(2, 5)``. With ``"~ 1"``, the data are the matrix in one piece.
    data, subset, freq_weights, id, source, lists, codes, eval_env, conflicts
        As in `capturerecap.tabulate`.
    missing : {"raise", "drop"}
        What to do with someone who lacks the label of a list that they are in.
    coverage : {"own", "other", "first"}
        The label on which each list's coverage depends: its own, as in Darroch's model, or the
        other list's, as in van der Heijden's. Both can fit exactly, so you must choose.
        ``"first"`` is Darroch's model with no bounds on the second list's coverage, as R's SPAS
        fits it. It differs from ``"own"`` only for a square matrix, where the lists' order matters.

    Returns
    -------
    Darroch
        Call its ``fit``. `capturerecap.Darroch` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> fish = {"tagged": [1, 1, 2, 2, 1, 2, None, None], "caught": [1, 2, 1, 2, None, None, 1, 2],
    ...         "n": [80, 20, 10, 40, 160, 170, 120, 180]}
    >>> fish |= {"first": [1] * 6 + [0] * 2, "second": [1] * 4 + [0, 0, 1, 1]}
    >>> results = crf.darroch("first + second ~ tagged + caught", fish, freq_weights="n").fit()
    >>> results.population["estimate"].round().tolist()
    [520.0, 1100.0, 1620.0]
    """
    return Darroch.from_formula(**locals())


@formula_function
def graphical(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    delta: float | None = None,
    complete: bool = False,
) -> Graphical:
    """Bayesian averaging over the decomposable graphs of three to five lists, in each stratum.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    delta : float, optional
        The prior weight of each cell; by default 1 over the number of cells.
    complete : bool
        Include the graph that joins every pair, as R's dga does. Under it the data say nothing
        about N.

    Returns
    -------
    Graphical
        Call its ``fit``. `capturerecap.Graphical` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.3, 0.4, 0.5).individuals(rng=1)
    >>> crf.graphical("list1 + list2 + list3 ~ 1", people).fit().graphs.index[0]
    'list1 + list2 + list3'
    """
    return Graphical.from_formula(**locals())


@formula_function
def huggins(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: Missing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    conflicts: Conflicts = "raise",
    slopes: Literal["common", "list"] = "common",
    behavior: bool = False,
    time: bool = True,
    interactions: Interactions = None,
) -> Huggins:
    """A logistic regression of capture on covariates, for two or more lists.

    Parameters
    ----------
    formula : str
        The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, conflicts
        As in `capturerecap.tabulate`.
    slopes : {"common", "list"}
        Whether a covariate has one effect on all lists, or one on each.
    behavior : bool
        Whether being in an earlier list shifts the log odds of the later ones.
    time : bool
        Whether each list has its own intercept.
    interactions : str or list, optional
        Log-linear terms, as in `LogLinear`: "a:b" for two lists that depend on each other, "c:age"
        for a slope of one list's own, and "a:b:sex" for a dependence that differs by sex. A term
        brings those that it contains. Up to ten lists may depend on each other.

    Returns
    -------
    Huggins
        Call its ``fit``. `capturerecap.Huggins` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.huggins("~ sex + C(year)", cr.datasets.taiwan_drug_users())
    >>> model.fit().get_population(by="year")["estimate"].round().tolist()
    [29128.0, 20981.0, 50108.0]
    """
    return Huggins.from_formula(**locals())


@formula_function
def jackknife(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    order: int | None = None,
    abundance: bool = False,
) -> Jackknife:
    """Burnham and Overton's jackknife, for people who differ and many similar occasions.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    order : int, optional
        From 1 to 5, and below the number of occasions. By default the first order from which the
        next does not differ at the 5% level.
    abundance : bool
        The table holds repeat appearances in one register, as ``"times(column) ~ ..."`` makes it.

    Returns
    -------
    Jackknife
        Call its ``fit``. `capturerecap.Jackknife` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"seen": [1, 2, 3, 4], "n": [43, 16, 8, 6]}
    >>> results = crf.jackknife("times(seen) ~ 1", register, freq_weights="n").fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[142.0, 116.0, 182.0]]
    """
    return Jackknife.from_formula(**locals())


@formula_function
def latent_class(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    classes: int = 10,
) -> LatentClass:
    """Manrique-Vallier's Bayesian latent-class model, fitted within each stratum.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    classes : int
        The most classes.

    Returns
    -------
    LatentClass
        Call its ``fit``. `capturerecap.LatentClass` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.4, 0.5, 0.6).individuals(rng=1)
    >>> results = crf.latent_class("list1 + list2 + list3 ~ 1", people, classes=1).fit(rng=0)
    >>> round(float(results.params["N"]), -2)
    1000.0
    """
    return LatentClass.from_formula(**locals())


@formula_function
def loglinear(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    interactions: Interactions = None,
    time: bool = True,
    heterogeneity: Heterogeneity | None = None,
    log_factorial: LogFactorial = "stirling",
    shared: bool = False,
) -> LogLinear:
    """A log-linear model for two or more lists, within each stratum or across them.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    interactions : str, optional
        Such as ``"a:b + b:c"`` or ``"(a + b + c)**2"``. A term brings in all that it
        contains. The interaction of all the lists cannot be estimated.
    time : bool
        Whether each list has its own main effect (Mt) or all share one (M0). Above 15 lists they
        must share one, and the model is fitted to the numbers seen once, twice, and so on.
    heterogeneity : {None, "chao", "poisson", "darroch", "gamma"}
        Terms for individuals who differ in how easily they are seen, as in Rcapture.
        Chao's give a lower bound for N. They need three or more lists.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. The default is the Poisson fit; ``"exact"`` gives
        Rcapture's profile intervals.
    shared : bool
        Let the strata share every term but their sizes, unless `interactions` crosses it with a
        factor, as in ``"a:b + a:sex + a:b:age"``. A sparse stratum then borrows from the others.

    Returns
    -------
    LogLinear
        Call its ``fit``. `capturerecap.LogLinear` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> cells = {"seen": ["111", "110", "101", "100", "011", "010", "001"],
    ...          "n": [12, 40, 18, 134, 20, 95, 110]}
    >>> model = crf.loglinear("seen ~ 1", cells, freq_weights="n", lists=["a", "b", "c"],
    ...                       interactions="a:b")
    >>> round(float(model.fit().params["N"]))
    1021
    """
    return LogLinear.from_formula(**locals())


@formula_function
def mb(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    log_factorial: LogFactorial = "stirling",
) -> Mb:
    """Two lists with one probability p of a first capture, and a probability c of recapture.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    Returns
    -------
    Mb
        Call its ``fit``. `capturerecap.Mb` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mb("~ stratum", cr.datasets.meadow_voles()).fit()
    >>> results.population["estimate"].round(1).to_dict()
    {'Female': 75.7, 'Male': 79.2, 'Total': 154.9}
    """
    return Mb.from_formula(**locals())


@formula_function
def mingoti(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Mingoti:
    """Mingoti's stepwise Bayes estimator, n2 + (n1 - m2)(n2 - m2 + 1)/m2.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Mingoti
        Call its ``fit``. `capturerecap.Mingoti` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mingoti("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[285.0, 209.0, 441.0]]
    """
    return Mingoti.from_formula(**locals())


@formula_function
def mt(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    log_factorial: LogFactorial = "stirling",
) -> Mt:
    """Two independent lists, each with its own capture probability in each stratum.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. With the default, the estimate is Lincoln-Petersen's.

    Returns
    -------
    Mt
        Call its ``fit``. `capturerecap.Mt` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mt("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[320.0, 235.0, 485.0]]
    """
    return Mt.from_formula(**locals())


@formula_function
def mtb(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    phi: float | None = None,
    odds_ratio: float | None = None,
    log_factorial: LogFactorial = "stirling",
) -> Mtb:
    """Two lists, where being in the first multiplies the probability of the second by phi.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    phi : float, optional
        The known ratio of the probabilities of list 2 for those in and not in list 1.
    odds_ratio : float, optional
        The known odds ratio between the lists.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. The adjusted profile likelihood is always exact.

    Returns
    -------
    Mtb
        Call its ``fit``. `capturerecap.Mtb` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mtb("~ 1", cr.datasets.porto_alegre(), phi=1.5).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[453.0, 322.0, 702.0]]
    """
    return Mtb.from_formula(**locals())


@formula_function
def nour(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Nour:
    """Nour's estimator, x0 + 2 x11 x10 x01/(x11² + x10 x01), for positively dependent lists.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Nour
        Call its ``fit``. `capturerecap.Nour` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.nour("~ stratum", cr.datasets.meadow_voles()).fit()
    >>> results.params.round(1).to_dict()
    {'N[Female]': 74.4, 'N[Male]': 85.7}
    """
    return Nour.from_formula(**locals())


@formula_function
def pes(
    formula: str,
    data: Data,
    subset: str | None = None,
    *,
    design: Design | None = None,
    e_sample: Data | None = None,
    correct: str = "correct",
    census: Data | None = None,
    count: str = "count",
    data_defined: str | None = None,
    movers: str | None = None,
    procedure: Literal["A", "B", "C"] | None = None,
    linkage: Linkage | None = None,
    eval_env: EvalEnv = 0,
    ratio: Ratio | None = None,
    independent: Reference = None,
    within: By = None,
    synthetic: Literal["count", "data_defined"] | None = None,
) -> PES:
    """A post-enumeration survey's estimate of a census's or a register's coverage.

    Parameters
    ----------
    formula : str
        The match status on the left, from 0 to 1, and the post-strata on the right. An
        unresolved case has its imputed probability.
    data : DataFrame
        The P-sample: a row for each person whom the survey found.
    subset : str, optional
        A condition for the rows of every file. No cluster leaves the design.
    design : Design
        Its columns are in both samples, which share their clusters.
    e_sample : DataFrame, optional
        The census records of the sampled areas. Without it all are taken to be correct.
    correct : str
        Its column saying whether a record is correct, from 0 to 1.
    census : DataFrame, optional
        Counts for the whole census, by the post-strata's variables and any areas. Without it
        the E-sample's weighted total stands for them.
    count, data_defined : str
        Its columns of the published count and, optionally, of the records among them that
        say enough to be matched.
    movers : str, optional
        The P-sample's column of "non", "out" and "in".
    procedure : {"A", "B", "C"}, optional
        How movers are treated; by default C. A and C need no match status for in-movers,
        and B none for out-movers.
    linkage : Linkage, optional
        Errors in the matching. An audit's unlinked records are the P-sample's.
    ratio, independent, within : optional
        A sex-ratio adjustment. In each group of `within` that `ratio` names, the strata in
        `independent` are trusted and the others scaled to them:
        ``ratio={"18-29": {"Male": 0.97, "Female": 1}}, independent={"sex": "Female"},
        within="age_group"``.
    synthetic : {"count", "data_defined"}, optional
        What shares a post-stratum out among small areas. By default the count, which does not
        penalise an area for its imputations; for the logistic version the data-defined records.
    eval_env
        As in `capturerecap.tabulate`.

    Returns
    -------
    PES
        Call its ``fit``. `capturerecap.PES` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> survey = cr.simulation.coverage_survey(rng=1)
    >>> design = cr.Design(weights="weight", strata="stratum", clusters="cluster")
    >>> model = crf.pes("match ~ sex", survey.p_sample, design=design, movers="mover",
    ...                 e_sample=survey.e_sample, census=survey.census, data_defined="data_defined")
    >>> model.fit().coverage()["net_undercount_rate"].round(2).tolist()
    [0.06, 0.05, 0.06]
    """
    return PES.from_formula(**locals())


@formula_function
def petersen(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Petersen:
    """The Lincoln-Petersen estimator, n1 n2 / m2, for two independent lists.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Petersen
        Call its ``fit``. `capturerecap.Petersen` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.petersen("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[320.0, 230.0, 501.0]]
    """
    return Petersen.from_formula(**locals())


@formula_function
def sample_coverage(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> SampleCoverage:
    """Chao and Tsay's estimators, which measure the lists' dependence from their overlaps.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    SampleCoverage
        Call its ``fit``. `capturerecap.SampleCoverage` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.4, 0.5, 0.6).individuals(rng=1)
    >>> results = crf.sample_coverage("list1 + list2 + list3 ~ 1", people).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[1009.0, 954.0, 1089.0]]
    """
    return SampleCoverage.from_formula(**locals())


@formula_function
def schnabel(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: Missing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
) -> Schnabel:
    """Estimators for a series of occasions on which animals are caught, marked and released.

    Parameters
    ----------
    formula : str
        The occasions in order on the left, or ``margins(marked, caught, recaptured)`` for a
        row for each occasion. The strata are on the right.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    conflicts, rounds
        As in `capturerecap.tabulate`.

    Returns
    -------
    Schnabel
        Call its ``fit``. `capturerecap.Schnabel` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> days = {"M": [0, 40, 75, 104], "n": [40, 42, 38, 45], "m": [0, 7, 9, 16]}
    >>> round(float(crf.schnabel("margins(M, n, m) ~ 1", days).fit().params["N"]))
    279
    """
    return Schnabel.from_formula(**locals())


@formula_function
def shared_population(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    pairing: Literal["parallel", "crossed"] = "parallel",
) -> SharedPopulation:
    """The size of the overlap of two populations, each sampled twice.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    pairing : {"parallel", "crossed"}
        With four lists: a1 with b1 and a2 with b2, or a1 with b2 and a2 with b1.

    Returns
    -------
    SharedPopulation
        Call its ``fit``. `capturerecap.SharedPopulation` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.shared_population("~ stratum", cr.datasets.taiwan_shared())
    >>> model.fit().population.loc["Male", ["estimate", "lower", "upper"]].round().tolist()
    [8261.0, 3862.0, 52255.0]
    """
    return SharedPopulation.from_formula(**locals())


@formula_function
def tbm(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    model: Literal[1, 2] = 1,
    log_factorial: LogFactorial = "stirling",
) -> TBM:
    """The trivariate Bernoulli model for three dependent lists, fitted within each stratum.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    model : {1, 2}
        Model 1 has no alpha3, which suits lists that follow each other in time. Model 2 has no
        alpha4, and can have two solutions; the smaller N is then reported.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    Returns
    -------
    TBM
        Call its ``fit``. `capturerecap.TBM` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> cells = {"seen": ["001", "010", "011", "100", "101", "110", "111"],
    ...          "n": [156, 54, 90, 140, 84, 56, 120]}
    >>> crf.tbm("seen ~ 1", cells, freq_weights="n").fit().params.round(2).tolist()
    [1000.0, 0.4, 0.3, 0.5, 0.1, 0.2, 0.1]
    """
    return TBM.from_formula(**locals())


@formula_function
def wolter(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: TableMissing = "raise",
    id: Ids = None,
    source: Hashable = None,
    lists: Lists = None,
    codes: Codes = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    linkage: Linkage | None = None,
    coarse: Coarse = None,
    absent: Absent = None,
    conflicts: Conflicts = "raise",
    rounds: bool = False,
    ratio: Ratio | None = None,
    independent: Reference = None,
    dependence: Literal["common"] | None = None,
    within: str | Sequence[str] | None = None,
) -> Wolter:
    """Wolter's (1990) estimators for two dependent lists, given the ratio of the strata's sizes.

    Parameters
    ----------
    formula : str
        The lists on the left and the strata on the right: ``"first + second ~ sex"``.
    data, subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
        As in `capturerecap.tabulate`.
    coarse, absent, conflicts, rounds
        As in `capturerecap.tabulate`.
    ratio : dict
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``.
    independent : label or list of labels, optional
        His model 2: the lists are independent in these strata, whose Petersen
        estimates set the scale for the rest.
    dependence : {"common"}, optional
        His model 1: two strata have the same odds ratio.
    within : str or list of str, optional
        Factors whose groups are fitted separately, and summed. As in `BBM`, `ratio` and
        `independent` may name the levels of a factor.

    Returns
    -------
    Wolter
        Call its ``fit``. `capturerecap.Wolter` says more.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> voles, ratio = cr.datasets.meadow_voles(), {"Male": 1.147, "Female": 1}
    >>> model = crf.wolter("~ stratum", voles, ratio=ratio, independent="Female")
    >>> model.fit().params.round(2).to_dict()
    {'N[Female]': 73.2, 'N[Male]': 83.96}
    """
    return Wolter.from_formula(**locals())


@formula_function
def zero_truncated(
    formula: str,
    data: Data,
    subset: Subset = None,
    *,
    freq_weights: Weights = None,
    missing: Missing = "raise",
    id: Ids = None,
    eval_env: EvalEnv = 0,
    design: Design | None = None,
    conflicts: Conflicts = "raise",
    family: Family = "poisson",
    inflation: Inflation = None,
) -> ZeroTruncated:
    """Count regressions for one register, from how often each person appears in it.

    Parameters
    ----------
    formula : str
        How often each was seen on the left, and a regression on the right:
        ``"times_seen ~ age + sex"``.
    data, subset, freq_weights, missing, eval_env, design, conflicts
        As in `capturerecap.tabulate`.
    id : str or list of str, optional
        For a row for each appearance: who appeared. Leave the formula's left side empty.
    family : {"poisson", "geometric", "negbin", "chao", "zelterman"}
        The distribution of the counts. The geometric and negative binomial allow for people who
        differ in ways that the covariates miss. Chao's and Zelterman's regressions fit only those
        seen once or twice, and Chao's gives a lower bound.
    inflation : {None, "before", "after"}
        Extra people seen exactly once, added before or after truncation. The two fit about
        equally well and give very different N, so the choice is an assumption.

    Returns
    -------
    ZeroTruncated
        Call its ``fit``. `capturerecap.ZeroTruncated` says more.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"times": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> results = crf.zero_truncated("times ~ 1", register, freq_weights="n", family="chao").fit()
    >>> results.population[["estimate", "std_err"]].round().values.tolist()
    [[9274.0, 663.0]]
    """
    return ZeroTruncated.from_formula(**locals())

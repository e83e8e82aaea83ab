"""Published two-list data sets.

Each function returns a new DataFrame with a row for each cell: ``list1`` and
``list2`` (1 if in the list), the strata, and ``count``.
"""

import capturerecap._core as _core  # noqa: F401

import pandas as pd

__all__ = [
    "child_deaths",
    "encephalitis",
    "meadow_voles",
    "porto_alegre",
    "taiwan_drug_users",
    "taiwan_shared",
]

_Cells = tuple[int, int, int]


def _long(factors: list[str], strata: dict[tuple[object, ...], _Cells]) -> pd.DataFrame:
    rows = [
        (*levels, *history, count)
        for levels, cells in strata.items()
        for history, count in zip([(1, 1), (1, 0), (0, 1)], cells, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*factors, "list1", "list2", "count"])


def _margins(n1: int, n2: int, m2: int) -> _Cells:
    return m2, n1 - m2, n2 - m2


def encephalitis() -> pd.DataFrame:
    """Encephalitis cases in England, November 2006 to October 2007.

    List 1 is Hospital Episode Statistics and list 2 a Public Health England study.

    Returns
    -------
    DataFrame
        With ``stratum``: Adult, or Children (under 18).

    References
    ----------
    Granerod et al. (2013), Emerging Infectious Diseases 19, 1455-1462, as given in
    Table 8 of Chatterjee and Bhuyan, *On the estimation of population size from a
    post-stratified two sample capture-recapture data under dependence*.
    """
    return _long(["stratum"], {("Adult",): (39, 290, 39), ("Children",): (20, 78, 15)})


def child_deaths() -> pd.DataFrame:
    """Deaths of children under five in Gem, western Kenya, 2000 to 2001.

    The two lists come from an evaluation of a demographic surveillance system.

    Returns
    -------
    DataFrame
        With ``stratum``: Male or Female.

    References
    ----------
    Eisele et al. (2003), American Journal of Tropical Medicine and Hygiene 69,
    92-97, as given in Table 8 of Chatterjee and Bhuyan, *On the estimation of
    population size from a post-stratified two sample capture-recapture data under
    dependence*.
    """
    return _long(["stratum"], {("Male",): (30, 153, 8), ("Female",): (15, 173, 7)})


def meadow_voles() -> pd.DataFrame:
    """Meadow voles trapped twice at Patuxent Wildlife Research Center, Maryland, in 1981.

    Returns
    -------
    DataFrame
        With ``stratum``: Male or Female.

    References
    ----------
    Wolter (1990), Biometrics 46, 157-162, as given in Table 4 of Chatterjee and
    Bhuyan, *A New Capture-Recapture Model in Dual-record System*.
    """
    return _long(["stratum"], {("Male",): (46, 20, 11), ("Female",): (54, 5, 13)})


def porto_alegre() -> pd.DataFrame:
    """People who inject drugs in Porto Alegre, Brazil, interviewed in two rounds in 1999.

    Returns
    -------
    DataFrame
        Without strata.

    References
    ----------
    Caiaffa, Mingoti et al. (2000, 2001), as given in section 3 of Mingoti (2002),
    *On two occasions capture and recapture designs*.
    """
    return _long([], {(): _margins(55, 99, 17)})


def taiwan_drug_users() -> pd.DataFrame:
    """Drug users in Taoyuan County, Taiwan, in prison (list 1) and hospital (list 2) records.

    Returns
    -------
    DataFrame
        With ``year`` (1999 or 2000) and ``sex``.

    References
    ----------
    Table 5a of Chao, Pan and Chiang (2008), *The Petersen-Lincoln Estimator and its
    Extension to Estimate the Size of a Shared Population*.
    """
    return _long(
        ["year", "sex"],
        {
            (1999, "Male"): _margins(3131, 329, 45),
            (1999, "Female"): _margins(338, 69, 9),
            (2000, "Male"): _margins(2550, 413, 56),
            (2000, "Female"): _margins(439, 77, 6),
        },
    )


def taiwan_shared() -> pd.DataFrame:
    """Drug users in Taoyuan County, Taiwan, who were recorded in both 1999 and 2000.

    List 1 is those in both years' prison records, and list 2 those in both years'
    hospital records.

    Returns
    -------
    DataFrame
        With ``stratum``: Male or Female.

    References
    ----------
    Table 5b of Chao, Pan and Chiang (2008), *The Petersen-Lincoln Estimator and its
    Extension to Estimate the Size of a Shared Population*.
    """
    return _long(["stratum"], {("Male",): _margins(323, 101, 3), ("Female",): _margins(21, 19, 1)})


def __dir__() -> list[str]:
    return __all__

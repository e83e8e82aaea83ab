"""Take the term (1 | area), in lme4's notation, out of a formula."""

import contextlib
import re

import patsy

from capturerecap.data.formula.parsing import read_terms
from capturerecap.exceptions import DataError

#: The role of the grouping into areas.
AREAS = "areas"

_BAR = re.compile(r"1\s*\|\s*([^|\s].*)", re.DOTALL)


def split_areas(formula: object) -> tuple[str, str] | None:
    """Return the formula without that term, and the code of its factors; or None if it has none.

    To patsy, ``(1 | region:district)`` is the product of ``1 | region`` and ``district``.
    """
    terms = []
    if isinstance(formula, str) and "|" in formula and "~" in formula:
        # What cannot be parsed is reported when the formula is read.
        with contextlib.suppress(patsy.PatsyError):
            terms = read_terms(formula).rhs_termlist
    codes = [[factor.code for factor in term.factors] for term in terms]
    random = [own for own in codes if any(map(_BAR.fullmatch, own))]
    if not random:
        return None
    if len(random) > 1:
        raise DataError(
            f"{formula!r} has {len(random)} terms of random effects, and one is the limit: only "
            "then is each area a separate integral, which keeps the fit fast and accurate. Keep "
            "the term for the smallest areas, and give larger ones fixed effects, as in "
            "'~ region + (1 | area)'. If areas share names across regions, write (1 | region:area)."
        )
    fixed = [":".join(own) for own in codes if own and own not in random]
    right = fixed or ["1"] if [] in codes else ["0", *fixed]
    factors = (_BAR.sub(r"\1", code) if _BAR.fullmatch(code) else code for code in random[0])
    return f"{str(formula).partition('~')[0]}~ {' + '.join(right)}", ":".join(factors)

"""Store a fit of every case, with its tables: python -m tests.storage.record FILE [CASE ...]

Run it once for each new format, and with their names for new cases.
A file that is committed is never written again.
"""

import lzma
import pickle
import sys

from tests.cases import CASES, DATA_OPTIONS
from tests.helpers import ours_allowed

INTERVALS = ["calibrated", "profile", "log", "wald", "hypergeometric", "posterior", "t", "inverse"]


def requests_for(case):
    """The keywords of get_population whose tables are stored."""
    by_sex = [{"by": "sex"}] if "sex" in case.formula else []
    by_name = [{"method": method} for method in [*INTERVALS, "empirical"]]
    return [{}, {"alpha": 0.2}, *by_sex, *by_name]


def record(case, options):
    results, tables = case.fit(**options), []
    for keywords in requests_for(case):
        try:
            with ours_allowed():
                tables.append((keywords, results.get_population(**keywords).to_numpy(float)))
        except ValueError:
            continue
    return {
        "pickle": pickle.dumps(results),
        "tables": tables,
        "params": results.params.to_numpy(),
        "bse": results.bse.to_numpy(),
    }


if __name__ == "__main__":
    stored = {}
    for name in sys.argv[2:] or CASES:
        for option, keywords in DATA_OPTIONS.items():
            try:
                stored[name, option] = record(CASES[name], keywords)
            except (ValueError, TypeError) as refusal:
                print(f"{name}, {option}: {refusal}")
    with lzma.open(sys.argv[1], "xb") as file:
        pickle.dump(stored, file)
    print(f"Stored {len(stored)} fits.")

"""Tables that lack labels or lists, whose fits were worked out by other programs."""

import itertools

import pandas as pd

LABELLED = {"A": (80, 160, 24), "B": (130, 115, 52), "C": (175, 70, 80)}
HISTORIES = [(1, 1), (1, 0), (0, 1)]
GAPS = pd.DataFrame(
    [
        *(
            (*history, label, count)
            for label, counts in LABELLED.items()
            for history, count in zip(HISTORIES, counts, strict=True)
        ),
        (1, 0, None, 40),
        (0, 1, None, 100),
        (0, 1, "B or C", 30),
    ],
    columns=["a", "b", "group", "count"],
)
ALLOCATE = {
    "freq_weights": "count",
    "missing": "allocate",
    "coarse": {"group": {"B or C": ["B", "C"]}},
}

_THREE = list(itertools.product((1, 0), repeat=3))[:-1]
LATE_LIST = pd.DataFrame(
    [
        *((*h, "late", n) for h, n in zip(_THREE, [160] * 4 + [40, 80, 80], strict=True)),
        *((*h, None, "early", n) for h, n in zip(HISTORIES, [160, 160, 60], strict=True)),
    ],
    columns=["a", "b", "c", "period", "count"],
)
ABSENT = {"freq_weights": "count", "absent": {"c": {"period": "early"}}}

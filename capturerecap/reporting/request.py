"""What a report is asked for, beside its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from capturerecap.base.analysis import By
from capturerecap.base.quantities.denominators import Denominators
from capturerecap.base.quantities.standard import Standard
from capturerecap.base.real_lists import EMPIRICAL, check_systematic_sd
from capturerecap.checks import check_number, check_whole
from capturerecap.intervals.request import normal_quantile
from capturerecap.model_choice import Models
from capturerecap.reporting.markup import number

#: The unit of the rates, unless another is given.
USUAL_PER = 100_000


@dataclass(frozen=True)
class Request:
    """The arguments of `report`, checked. `options` are the models' keywords."""

    options: Mapping[str, Any]
    models: Models | None = None
    alpha: float = 0.05
    by: By = None
    systematic_sd: float | None = None
    title: str | None = None
    denominators: Denominators | None = None
    standard: Standard | None = None
    per: float | None = None
    trend: str | None = None
    min_count: int | None = None

    def __post_init__(self) -> None:
        normal_quantile(self.alpha)
        check_systematic_sd(EMPIRICAL, self.systematic_sd)
        if self.min_count is not None:
            check_whole("min_count", self.min_count, 1)
        if self.per is not None:
            check_number("per", self.per, 0)
        for name in "standard", "per", "trend":
            if getattr(self, name) is not None and self.denominators is None:
                raise ValueError(f"{name}= is for rates, and so needs denominators=. Pass both.")

    def is_withheld(self, count: float) -> bool:
        """Tell whether a count is too small to show."""
        return self.min_count is not None and 0 < count < self.min_count

    def written(self, count: float) -> str:
        """Write a count, or only that it is small."""
        return f"fewer than {self.min_count:,}" if self.is_withheld(count) else number(count)

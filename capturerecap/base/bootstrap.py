"""The results of a bootstrap."""

import numpy as np
import pandas as pd

from capturerecap.base.bootstrap_sizes import BootstrapSizes, Replicated
from capturerecap.base.listed import Listed
from capturerecap.base.real_lists import Evidence
from capturerecap.base.size_results import SizeResults
from capturerecap.data.strata import By, Strata
from capturerecap.storage import State, Stored


class BootstrapResults(Stored, SizeResults, kind="BootstrapResults"):
    """The replicates of a parametric bootstrap. Made by ``results.bootstrap``.

    Its tables have the original estimates, with errors and limits from the replicates. The
    intervals are Chao's on the bootstrap standard error ("log"; under a design, "t"), or quantiles
    ("percentile"). None has an upper limit if over alpha/2 of the draws are not finite. Where the
    fit misses nobody, the draws cannot vary, and the fit's own 95% limits are shown (NaN at a
    higher level).

    Attributes
    ----------
    nrep : int
        The number of replicates.
    n_infinite, n_undefined : int
        How many replicates have an infinite total, and how many have none (NaN).
    """

    def __init__(self, replicated: Replicated, by: By = None) -> None:
        self._replicated = replicated
        self._by = by if isinstance(by, str | None) else list(by)
        self.nrep = len(replicated.draws)
        self.n_infinite = int(np.isinf(replicated.draws[:, -1]).sum())
        self.n_undefined = int(np.isnan(replicated.draws[:, -1]).sum())

    def _sizes(self, by: By) -> BootstrapSizes:
        return BootstrapSizes(self._replicated, self._by if by is None else by)

    def get_draws(self, by: By = None) -> pd.DataFrame:
        """Return the sizes in each replicate.

        Parameters
        ----------
        by : str or list of str, optional
            Factors to keep, summing over the others.

        Returns
        -------
        DataFrame
        """
        summed = self._sizes(by).replicated
        return pd.DataFrame(
            summed.draws, columns=pd.Index(summed.labels, name="stratum"), copy=True
        )

    @property
    def draws(self) -> pd.DataFrame:
        """The sizes: a row for each replicate, a column for each stratum and the total."""
        return self.get_draws()

    def __repr__(self) -> str:
        counts = f"{self.n_infinite:,} infinite, {self.n_undefined:,} undefined"
        return f"Bootstrap of {self.nrep:,} replicates ({counts})\n{self.population!r}"

    def _state(self) -> State:
        own = self._replicated
        return {
            "labels": own.labels,
            "draws": own.draws,
            "fitted": own.fitted,
            "strata": own.strata and own.strata.state(),
            "default": own.default,
            "df": own.df,
            "evidence": own.evidence._asdict(),
            "listed": own.listed and own.listed.state(),
            "by": self._by,
        }

    @classmethod
    def _from_state(cls, state: State) -> "BootstrapResults":
        evidence = Evidence(0, "a bootstrap saved by an earlier release")
        replicated = Replicated(
            list(state["labels"]),
            state["draws"],
            state["fitted"],
            Strata(**state["strata"]) if state["strata"] else None,
            state["default"],
            state["df"],
            Evidence(**state["evidence"]) if state["evidence"] else evidence,
            state["listed"] and Listed(**state["listed"]),
        )
        return cls(replicated, state["by"])

"""Whether a sampler's draws can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmob._display import Printable
from bayesmob.inference._compat import quiet

# The limits recommended by Vehtari et al. (2021), "Rank-normalization, folding, and localization".
MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True, repr=False, eq=False)
class Convergence(Printable):
    """R-hat, effective sample sizes (ESS) and divergences.

    ``table`` has each variable's worst R-hat and ESS. It is empty for an approximation,
    whose draws are independent and say nothing about how good it is.
    """

    table: pd.DataFrame
    divergences: int
    chains: int
    draws: int

    @property
    def approximate(self) -> bool:
        return self.table.empty

    @property
    def rhat(self) -> float:
        """The largest R-hat."""
        return float(self.table["rhat"].max())

    @property
    def ess_bulk(self) -> float:
        """The smallest effective number of draws for a mean."""
        return float(self.table["ess_bulk"].min())

    @property
    def ess_tail(self) -> float:
        """The smallest effective number of draws for the ends of a 90% interval."""
        return float(self.table["ess_tail"].min())

    @property
    def ok(self) -> bool:
        """Whether nothing speaks against the draws."""
        return not self._problems()

    @property
    def sentence(self) -> str:
        if self.approximate:
            return (
                "The draws come from an approximation, to which R-hat, ESS and divergences do not "
                'apply. Use method="nuts" to confirm a result that matters.'
            )
        if problems := self._problems():
            return " ".join(["The draws may not be reliable.", *problems])
        return (
            f"The sampler converged: its {self.chains} chains agree (R-hat at most "
            f"{self.rhat:.3f}), they are worth at least {min(self.ess_bulk, self.ess_tail):,.0f} "
            "independent draws (ESS), and there were no divergences."
        )

    def _problems(self) -> list[str]:
        if self.approximate:
            return []
        problems = []
        if self.chains < 2:
            problems.append("One chain cannot show convergence (R-hat): use chains=4.")
        elif not self.rhat <= MAX_RHAT:
            worst = self.table["rhat"].fillna(np.inf).idxmax()
            problems.append(
                f"The chains disagree about '{worst}' (R-hat {self.rhat:.3f}, above {MAX_RHAT}): "
                "raise tune and draws."
            )
        ess = self.table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
        if ess.min() < MIN_ESS:
            problems.append(
                f"The draws of '{ess.idxmin()}' are worth only {ess.min():,.0f} independent ones "
                f"(ESS, below {MIN_ESS}): raise draws."
            )
        if self.divergences:
            problems.append(
                f"There were {self.divergences:,} divergences, so part of the posterior may be "
                "missed: raise target_accept, or merge journeys that the counts cannot tell apart."
            )
        return problems

    def _parts(self) -> list[str | pd.DataFrame]:
        table = self.table.assign(rhat=self.table["rhat"].map("{:.3f}".format))
        return ["Convergence", self.sentence, *([] if self.approximate else [table])]


def assess(tree: xr.DataTree) -> Convergence:
    """Check every variable of ``tree["posterior"]`` that is not a constant."""
    posterior = tree["posterior"].to_dataset()
    rows, divergences = {}, 0
    if "sample_stats" in tree.children:
        divergences = int(tree["sample_stats"]["diverging"].sum())
        for name, variable in posterior.data_vars.items():
            values = variable.transpose("chain", "draw", ...).values
            values = values.reshape(*values.shape[:2], -1)
            moving = np.ptp(values, axis=(0, 1)) > 0
            if moving.any():
                rows[name] = _worst(values[:, :, moving])
        rows = rows or {"sizes": (np.nan, 0.0, 0.0)}
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["rhat", "ess_bulk", "ess_tail"], dtype=float
    )
    return Convergence(table, divergences, posterior.sizes["chain"], posterior.sizes["draw"])


def _worst(values: np.ndarray) -> tuple[float, float, float]:
    draws = xr.Dataset({"x": (("chain", "draw", "item"), values)})
    with quiet():
        import arviz as az

        rhat = float(az.rhat(draws)["x"].max()) if len(values) > 1 else np.nan
        bulk = az.ess(draws, method="bulk")["x"].min()
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))["x"].min()
    return rhat, float(bulk), float(tail)

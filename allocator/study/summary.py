"""A study's paths, gathered arm by arm."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from allocator.model.catalog import MODELS
from allocator.model.interface import Array
from allocator.store.session import Row, Session
from allocator.store.studies import Study, load_paths
from allocator.strategy import metrics
from allocator.study import bootstrap
from allocator.study.arms import Arm, arms_of

# A bankrupt path counts in these. It would distort the other means, which leave it out.
_OF_EVERY_PATH = ("final_wealth", "max_drawdown", "net_final_wealth", "net_max_drawdown")
_FIGURES = (
    *("final_wealth", "annual_return", "volatility", "sharpe", "kurtosis", "max_drawdown"),
    *("mean_turnover", "net_final_wealth", "net_annual_return", "net_volatility", "net_sharpe"),
    *("net_max_drawdown", "median_delta"),
)


@dataclass(frozen=True)
class Summary:
    study: Study
    arm: Arm
    paths: list[Row]

    @cached_property
    def survivors(self) -> list[Row]:
        return [path for path in self.paths if path["returns"][-1] > -1]

    @property
    def bankruptcies(self) -> int:
        return len(self.paths) - len(self.survivors)

    @property
    def months(self) -> int:
        """Decided, over all the sets."""
        return sum(len(path["returns"]) for path in self.paths)

    @cached_property
    def notes(self) -> Counter[str]:
        return sum((Counter(path["notes"]) for path in self.paths), Counter())

    def values(self, figure: str) -> list[float]:
        paths = self.paths if figure in _OF_EVERY_PATH else self.survivors
        return [path[figure] for path in paths if path[figure] is not None]

    def mean(self, figure: str) -> float | None:
        return fmean(values) if (values := self.values(figure)) else None

    @cached_property
    def wealth_if_accepted(self) -> float | None:
        """The mean final wealth with the suspect returns that were left out; None if none was."""
        pairs = [(path["wealth_if_accepted"], path["final_wealth"]) for path in self.paths]
        if all(doubted is None for doubted, _ in pairs):
            return None
        return fmean(believed if doubted is None else doubted for doubted, believed in pairs)

    def mean_wealth(self) -> Array:
        """By month. A bankrupt path stays at 0."""
        total = np.zeros(len(self.study.plan.months))
        for path in self.paths:
            total[: len(path["returns"])] += metrics.wealth(np.array(path["returns"]))
        return total / len(self.paths)

    @cached_property
    def return_gap(self) -> bootstrap.Difference | None:
        return self._over_equal_weight(bootstrap.annual_return)

    @cached_property
    def sharpe_gap(self) -> bootstrap.Difference | None:
        return self._over_equal_weight(bootstrap.sharpe)

    def record(self) -> Row:
        """Everything, as one flat row."""
        gaps = {"return": self.return_gap, "sharpe": self.sharpe_gap}
        return {
            "study": self.study.name,
            "model": self.arm.model,
            "variant": self.arm.variant,
            "sets": len(self.paths),
            "bankruptcies": self.bankruptcies,
            **{figure: self.mean(figure) for figure in _FIGURES},
            **{
                f"{name}_over_equal{end}": gap[place] if gap else None
                for name, gap in gaps.items()
                for place, end in enumerate(("", "_low", "_high"))
            },
            "cost": self.study.plan.cost,
            "risk_free": "T-bill" if self.study.risk_free else "zero",
            "months": self.months,
            "no_solution_months": self.notes["no_solution"],
            "notes": dict(sorted(self.notes.items())),
            "wealth_if_accepted": self.wealth_if_accepted,
        }

    def _over_equal_weight(
        self, figure: Callable[[Array, Array], Array]
    ) -> bootstrap.Difference | None:
        if self.arm.model == "equal_weight" or not self.survivors:
            return None
        ours, theirs = (
            np.array([path[series] for path in self.survivors]) - (self.study.risk_free or 0)
            for series in ("returns", "equal_returns")
        )
        return bootstrap.difference(figure, ours, theirs, self.study.plan.settings.seed)


def summarise(session: Session, study: Study) -> list[Summary]:
    """The arms that have a path, in the study's order."""
    paths = defaultdict(list)
    for path in load_paths(session, study):
        paths[path["model"], path["variant"]].append(path)
    arms = ((arm, paths[arm.model, arm.variant]) for arm in arms_of(study.plan))
    return [Summary(study, arm, own) for arm, own in arms if own]


def unreviewed(summaries: list[Summary]) -> str | None:
    """What must stand beside the figures when suspect returns were left out of them."""
    wealths = [
        f"{s.arm} {s.wealth_if_accepted:.2f}, not {s.mean('final_wealth'):.2f}"
        for s in summaries
        if s.wealth_if_accepted is not None
    ]
    if not wealths:
        return None
    return (
        "Unreviewed suspect returns of held names count as 0. If they are true, final wealth is: "
        f"{'; '.join(wealths)}. See `allocator data check`."
    )


def terms(study: Study) -> list[str]:
    """What a reader must know to read the figures."""
    plan = study.plan
    rate = "the T-bill rate" if study.risk_free else "0, as no imported RF covers the period"
    sentences = [
        f"The risk-free rate in Sharpe ratios is {rate}.",
        "Kurtosis is of monthly returns, and plain: 3 for a normal distribution.",
        f"Net figures pay {plan.cost * 1e4:g} basis points on the value traded.",
        "A bankrupt set counts in wealth and drawdown, and in no other mean.",
        f"Intervals are 95%, from resampling time in blocks of {bootstrap.BLOCK} months."
        if len(plan.months) >= bootstrap.LEAST_MONTHS
        else f"A comparison with equal weight needs {bootstrap.LEAST_MONTHS} months.",
    ]
    asked = plan.settings
    for setting, is_asked in {
        "constraints": any(arm.settings.constraints != asked.constraints for arm in arms_of(plan)),
        "trading_cost": asked.trading_cost > 0,
        "shrinkage": asked.shrinkage,
    }.items():
        if is_asked and (unable := [m for m in plan.models if setting not in MODELS[m].honours]):
            sentences.append(f"Run without {setting}, which they cannot take: {', '.join(unable)}.")
    return sentences

"""The results of a study, summarised for each arm over its sets."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.interface import Array
from allocator.store.postgres.session import Row, Session
from allocator.store.studies import Plan, Study, load_paths
from allocator.strategy import metrics
from allocator.study import bootstrap
from allocator.study.arms import Arm, arms_of, dropped_settings, rival_in

# The means that count bankrupt paths. Such a path would distort the others, which leave it out.
_INCLUDING_BANKRUPT = ("final_wealth", "max_drawdown", "net_final_wealth", "net_max_drawdown")
_FIGURES = (
    *("final_wealth", "annual_return", "volatility", "sharpe", "kurtosis", "max_drawdown"),
    *("mean_turnover", "net_final_wealth", "net_annual_return", "net_volatility", "net_sharpe"),
    *("net_max_drawdown", "median_delta"),
)
_COMPARED = {
    "return": bootstrap.annual_return,
    "volatility": bootstrap.volatility,
    "sharpe": bootstrap.sharpe,
}
_DIFFERENCES = (*_COMPARED, *(f"net_{figure}" for figure in _COMPARED))
# Not stored, and last in a record: they follow from the final wealth.
_COMPOUND = ("compound_return", "net_compound_return")
_COMPARED["compound_return"] = bootstrap.compound_return


@dataclass(frozen=True)
class Summary:
    study: Study
    arm: Arm
    paths: list[Row]
    rival: "Summary | None" = None  # by default, equal weights on this arm's names

    @cached_property
    def survivors(self) -> list[Row]:
        return [path for path in self.paths if path["returns"][-1] > -1]

    @property
    def bankruptcies(self) -> int:
        return len(self.paths) - len(self.survivors)

    @property
    def months(self) -> int:
        """How many months were decided, over all the sets."""
        return sum(len(path["returns"]) for path in self.paths)

    @cached_property
    def notes(self) -> Counter[str]:
        return sum((Counter(path["notes"]) for path in self.paths), Counter())

    def values(self, figure: str) -> list[float]:
        paths = self.paths if figure in _INCLUDING_BANKRUPT else self.survivors
        if figure in _COMPOUND:
            wealth = figure.replace("compound_return", "final_wealth")
            return [metrics.compound_return(path[wealth], len(path["returns"])) for path in paths]
        return [path[figure] for path in paths if path[figure] is not None]

    def mean(self, figure: str) -> float | None:
        return fmean(values) if (values := self.values(figure)) else None

    @cached_property
    def wealth_if_accepted(self) -> float | None:
        """The mean final wealth with the suspect returns that were left out; None if none was."""
        pairs = [(path["wealth_if_accepted"], path["final_wealth"]) for path in self.paths]
        if all(accepted is None for accepted, _ in pairs):
            return None
        return fmean(final if accepted is None else accepted for accepted, final in pairs)

    def mean_wealth(self) -> Array:
        """Each month's mean wealth over the sets. A bankrupt path stays at 0."""
        total = np.zeros(len(self.study.plan.months))
        for path in self.paths:
            total[: len(path["returns"])] += metrics.wealth(np.array(path["returns"]))
        return total / len(self.paths)

    @cached_property
    def differences(self) -> dict[str, bootstrap.Difference | None]:
        """This arm's figures less the rival's, by name and as net_… The return is the mean one."""
        return {name: self._difference(name) for name in (*_DIFFERENCES, *_COMPOUND)}

    def record(self) -> Row:
        """Every figure as one flat row, for CSV and JSON."""
        equal = (replace(self, rival=None) if self.rival else self).differences
        return {
            "study": self.study.name,
            "model": self.arm.model,
            "variant": self.arm.variant,
            "sets": len(self.paths),
            "bankruptcies": self.bankruptcies,
            **{figure: self.mean(figure) for figure in _FIGURES},
            **_flat({f"{name}_over_equal": equal[name] for name in ("return", "sharpe")}),
            "cost": self.study.plan.cost,
            "risk_free": "T-bill" if self.study.risk_free else "zero",
            "months": self.months,
            "no_solution_months": self.notes["no_solution"],
            "notes": dict(sorted(self.notes.items())),
            "wealth_if_accepted": self.wealth_if_accepted,
            "against": str(self.rival.arm) if self.rival else "equal_weight",
            **_flat({f"{name}_difference": own for name, own in self.differences.items()}),
            **{figure: self.mean(figure) for figure in _COMPOUND},
        }

    def _difference(self, name: str) -> bootstrap.Difference | None:
        figure = name.removeprefix("net_")
        if not (pairs := list(self._pairs(0 if name == figure else self.study.plan.cost))):
            return None
        rate = (self.study.risk_free or 0) if figure == "sharpe" else 0
        ours, theirs = (np.array(side) - rate for side in zip(*pairs, strict=True))
        return bootstrap.difference(_COMPARED[figure], ours, theirs, self.study.plan.settings.seed)

    def _pairs(self, cost: float) -> Iterator[tuple[Array, Array]]:
        """This arm's returns and the rival's, in each set that both have run and survived."""
        if self.rival.paths is self.paths if self.rival else self.arm.model == "equal_weight":
            return
        others = {path["set_number"]: path for path in (self.rival or self).paths}
        for path in self.paths:
            if other := others.get(path["set_number"]):
                ours = _earned(path, "", cost)
                theirs = _earned(other, "" if self.rival else "equal_", cost)
                if ours is not None and theirs is not None:
                    yield ours, theirs


def _earned(path: Row, prefix: str, cost: float) -> Array | None:
    """Each month's return after the cost; None after a bankruptcy, or with turnover unknown."""
    returns, turnovers = np.array(path[f"{prefix}returns"]), path[f"{prefix}turnovers"]
    if cost:
        if turnovers is None:
            return None
        returns = metrics.after_costs(returns, np.array(turnovers), cost)
    return returns if returns.min() > -1 else None


def _flat(differences: dict[str, bootstrap.Difference | None]) -> Row:
    return {
        name + end: difference[place] if difference else None
        for name, difference in differences.items()
        for place, end in enumerate(("", "_low", "_high"))
    }


def figures_of(path: Row, study: Study) -> Row:
    returns, turnovers = np.array(path["returns"]), np.array(path["turnovers"])
    risk_free = np.array(study.risk_free or np.zeros(len(returns)))
    return metrics.of_path(returns, turnovers, study.plan.cost, risk_free)


def summarise(
    session: Session, study: Study, against: str | None = None, cost: float | None = None
) -> list[Summary]:
    """A summary of each arm that has results, in order. `cost` overrides the study's own."""
    if cost is not None:
        study = replace(study, plan=replace(study.plan, cost=cost))
    paths = defaultdict(list)
    for path in load_paths(session, study):
        priced = path if cost is None else path | figures_of(path, study)
        paths[path["model"], path["variant"]].append(priced)
    rival = None
    if arm := rival_in(study.plan, against):
        rival = Summary(study, arm, paths[arm.model, arm.variant])
        if not rival.paths:
            raise InvalidInput(f"{arm} has no results yet. Resume with `allocator study`.")
    arms = ((arm, paths[arm.model, arm.variant]) for arm in arms_of(study.plan))
    return [Summary(study, arm, own, rival) for arm, own in arms if own]


def unreviewed_caveat(summaries: list[Summary]) -> str | None:
    """The caveat to show if unreviewed suspect returns were left out of the figures."""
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


def footnotes(summaries: list[Summary]) -> list[str]:
    """Sentences that define the figures, to show below them."""
    study, rival = summaries[0].study, summaries[0].rival
    plan = study.plan
    rate = "the T-bill rate" if study.risk_free else "0, as no imported RF covers the period"
    equal = "equal weights on each row's own names, restored every month"
    theirs = f"{rival.arm}, set by set" if rival else equal
    sentences = [
        "The compound return is the steady rate a year that gives a set's wealth, and the mean "
        "return is 12 times the monthly mean. Drawdowns are at month ends.",
        f"The risk-free rate in Sharpe ratios is {rate}.",
        "Kurtosis is of monthly returns, and plain: 3 for a normal distribution.",
        f"Net figures pay {plan.cost * 1e4:g} basis points on the value traded.",
        "A bankrupt set counts in wealth and drawdown, and in no other mean.",
        f"Differences are from {theirs}. Those in return are in the compound return.",
        f"Intervals are 95%, from resampling time in blocks of {bootstrap.BLOCK} months."
        if len(plan.months) >= bootstrap.LEAST_MONTHS
        else f"A comparison needs {bootstrap.LEAST_MONTHS} months.",
        _about_names(plan),
    ]
    if not rival and any(p["equal_turnovers"] is None for s in summaries for p in s.paths):
        sentences.append(
            "Net differences leave out the paths that an earlier version ran: --replace adds them."
        )
    for setting, unable in dropped_settings(plan).items():
        asked = 'return_horizon = "daily"' if setting == "return_horizon" else setting
        sentences.append(f"Run without {asked}, which they cannot take: {', '.join(unable)}.")
    return sentences


def _about_names(plan: Plan) -> str:
    first, *others = arms_of(plan)
    if own := dict.fromkeys(arm.variant for arm in others if arm.draw != first.draw):
        return f"Models hold the same names, but these variants choose their own: {', '.join(own)}."
    history = f", each with {plan.history_years} unbroken years" if plan.history_years else ""
    return f"Every row holds the same names{history}."

"""Deciding a published month again, and comparing the two."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from allocator.errors import AllocatorError, some
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Calibration
from allocator.rebalance.publish import software
from allocator.store.portfolios import Published
from allocator.strategy.account import RecordedAccount
from allocator.strategy.decide import Purpose, decide
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.drift import Targets
from allocator.strategy.settings import Settings

_RELATIVE = 1e-6  # the tolerance of δ, ᾱ and the worst cases
# For the weights of another release, and the figures that follow from them, since its solvers may
# differ. docs/how-to/verify-a-month.md gives the differences that were measured.
_BETWEEN_RELEASES = 1e-4


@dataclass(frozen=True)
class Recomputation:
    published: Published
    previous: Decision | None
    account: RecordedAccount | None
    settings: Settings
    market: Snapshot
    trade_date: date
    tolerance: float
    left_out: tuple[str, ...] = ()  # the symbols of chosen names that must weigh 0

    @property
    def stored(self) -> Decision:
        return self.published.decision

    @cached_property
    def fresh(self) -> Decision | AllocatorError:
        """The month as it is decided now, or why it cannot be."""
        previous = Targets.of(self.previous, self.market) if self.previous else None
        purpose = Purpose(trade_date=self.trade_date, left_out=self.left_out)
        try:
            return decide(
                self.stored.month, self.market, self.settings, previous, self.account, purpose
            )
        except AllocatorError as error:
            return error

    @cached_property
    def differences(self) -> list[str]:
        """A sentence for each way in which the month now comes out otherwise."""
        if isinstance(fresh := self.fresh, AllocatorError):
            return [f"It cannot be decided: {fresh}"]
        return [
            *self._of_names(fresh),
            *self._gaps(fresh, "weight", "Weights"),
            *self._gaps(fresh, "weight", "Tracked weights", among="tracked"),
            *self.start_differences,
            *self._of_figures(fresh),
        ]

    @property
    def start_differences(self) -> list[str]:
        """The differences in the weights before trading."""
        if isinstance(self.fresh, AllocatorError):
            return []
        return list(self._gaps(self.fresh, "drifted", "Drifted weights"))

    def _of_names(self, fresh: Decision) -> Iterator[str]:
        stored = self.stored
        was, now = ({position.symbol for position in d.chosen} for d in (stored, fresh))
        if was != now:
            yield f"Names differ: {some(was - now) or 'none'} out, {some(now - was) or 'none'} in."
            return
        old, new = ({(p.symbol, p.change, p.reason) for p in d.positions} for d in (stored, fresh))
        if old != new:
            yield f"The entry or exit of {some({symbol for symbol, *_ in old ^ new})} differs."
        same_data = stored.data_version == fresh.data_version
        if same_data and {p[:2] for p in stored.chosen} != {p[:2] for p in fresh.chosen}:
            yield "A symbol stands for another security."

    def _gaps(
        self, fresh: Decision, field: str, label: str, among: str = "positions"
    ) -> Iterator[str]:
        gaps: dict[str, int] = defaultdict(int)
        for sign, decision in (1, self.stored), (-1, fresh):
            for position in getattr(decision, among):
                gaps[position.symbol] += sign * getattr(position, field)
        gap, symbol = max(((abs(gap) / ONE, s) for s, gap in gaps.items()), default=(0, ""))
        if gap > self._weight_tolerance:
            yield f"{label} differ by up to {gap:.3g} ({symbol})."

    def _of_figures(self, fresh: Decision) -> Iterator[str]:
        old, new = _figures(self.stored), _figures(fresh)
        for name in sorted(old.keys() | new.keys()):
            was, now = old.get(name), new.get(name)
            is_calibrated = name in Calibration.__annotations__
            tolerance = self.tolerance if is_calibrated else self._weight_tolerance
            if was is None or now is None or not _are_close(was, now, tolerance):
                yield f"{name} is {_in_words(now)}, not {_in_words(was)}."

    @property
    def _weight_tolerance(self) -> float:
        is_ours = self.published.software["allocator"] == software()["allocator"]
        return self.tolerance if is_ours else max(self.tolerance, _BETWEEN_RELEASES)


def _are_close(was: float, now: float, tolerance: float) -> bool:
    return math.isclose(was, now, rel_tol=_RELATIVE, abs_tol=tolerance)


def _figures(decision: Decision) -> dict[str, float]:
    figures = {
        "turnover": decision.turnover and decision.turnover / ONE,
        "worst_case_return": decision.worst_case_return,
        "worst_case_volatility": decision.worst_case_volatility,
        "tracking_error": decision.tracking_error,
        **(vars(decision.calibration) if decision.calibration else {}),
    }
    numbers = {name: value for name, value in figures.items() if isinstance(value, int | float)}
    return {name: value for name, value in numbers.items() if not math.isnan(value)}


def _in_words(figure: float | None) -> str:
    return "none" if figure is None else f"{figure:.8g}"

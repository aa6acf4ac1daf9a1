"""Between rebalances, no trade takes a limit further out of range than drift did."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator import Constraints
from allocator.model.interface import Window
from allocator.model.purchases import within_limits
from tests.model.markets import examples


def traded(drifted, proposed, limits, **attributes):
    """The last name of `drifted` leaves."""
    names = tuple(f"N{n}" for n in range(len(drifted)))
    known = {key: dict(zip(names, map(str, x), strict=True)) for key, x in attributes.items()}
    before = Window(names, np.empty(0), np.array(drifted, float), attributes=known)
    kept = replace(before, names=names[:-1], drifted=before.drifted[:-1])
    return within_limits(np.array(proposed, float), kept, before, limits)


@examples(60)
@given(seed=st.integers(0, 10_000), has_shorts=st.booleans())
def test_every_limit_holds_or_is_no_worse(seed, has_shorts):
    rng = np.random.default_rng(seed)
    drifted = rng.dirichlet(np.full(11, 3)) * (1 + 0.44 * has_shorts) - 0.04 * has_shorts
    drifted = np.r_[0, drifted]  # the first name replaces the last
    proposed = np.r_[drifted[-1], drifted[1:-1]]
    sectors, esg = np.array([*"ABC"] * 4), rng.uniform(30, 90, 12).round()
    limits = Constraints(
        long_only=not has_shorts,
        max_weight={"default": 0.2, "N0": rng.uniform(0, 0.1)},
        max_gross=1.1,
        sectors={"A": (0, 0.25)},
        scores={"esg": (60, np.inf)},
    )
    after = np.r_[traded(drifted, proposed, limits, sector=sectors, esg=esg), 0]
    in_a = sectors == "A"
    assert after.sum() == pytest.approx(1)
    assert after[0] <= limits.max_weight["N0"]
    assert (after <= np.maximum(drifted, 0.2) + 1e-9).all()
    assert after[in_a].sum() <= max(0.25, drifted[in_a].sum()) + 1e-8
    assert np.abs(after).sum() <= max(1.1, np.abs(drifted).sum()) + 1e-8
    assert after @ esg >= min(60, drifted @ esg) - 1e-6


def test_a_sector_that_drift_has_overfilled_is_neither_sold_nor_bought():
    limits = Constraints(sectors={"A": (0, 0.3)})
    after = traded([0, 0.35, 0.3, 0.15, 0.2], [0.2, 0.35, 0.3, 0.15], limits, sector="AABBB")
    assert after == pytest.approx([0, 0.35, 0.65 * 2 / 3, 0.65 / 3], abs=1e-9)


def test_a_floor_that_no_purchase_can_restore_blocks_nothing():
    limits = Constraints(sectors={"A": (0.1, 1)})
    assert traded([0, 0.8, 0.2], [0.2, 0.8], limits, sector="BBA") == pytest.approx([0.2, 0.8])


def test_a_name_with_no_weight_is_bought_only_if_the_others_are_full():
    roomy, full = (Constraints(max_weight={"default": x, "N0": 0}) for x in (0.6, 0.4))
    drifted, proposed = [0, 0, 0.4, 0.4, 0.2], [0.2, 0, 0.4, 0.4]
    assert traded(drifted, proposed, roomy) == pytest.approx([0, 0, 0.5, 0.5])
    assert traded(drifted, proposed, full) == pytest.approx([0, 0.2, 0.4, 0.4])


def test_cash_opens_no_more_positions_than_max_names_allows():
    after = traded([0, 0, 0.7, 0.3], [0.1, 0.2, 0.7], Constraints(max_names=2))
    assert after == pytest.approx([0, 2 / 9, 7 / 9])

from datetime import date, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.market.securities.membership import Membership
from allocator.market.securities.spells import FOREVER, Span

DAYS = [date(2020, 1, 1) + timedelta(30 * n) for n in range(6)]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.sets(st.integers(0, 5)), min_size=6, max_size=6), st.permutations(range(len(DAYS)))
)
def test_lists_in_any_order_each_hold_until_the_next(lists, order):
    membership = Membership({}, ())
    for place in order:
        membership.apply_list(DAYS[place], dict.fromkeys(lists[place]))
    assert membership.members(DAYS[0] - timedelta(1)) == set()
    for day, members in zip(DAYS, lists, strict=True):
        assert membership.members(day) == membership.members(day + timedelta(29)) == members


def test_a_change_log_fills_in_the_past_of_a_current_list():
    membership = Membership({}, ())
    membership.apply_list(DAYS[5], {1: None, 2: DAYS[0]})
    membership.apply_changes(
        [(DAYS[1], True, 4), (DAYS[3], True, 1), (DAYS[3], False, 3), (DAYS[4], False, 4)]
    )
    assert dict(membership.spells) == {
        1: [Span(DAYS[3], FOREVER)],
        2: [Span(DAYS[0], FOREVER)],
        3: [Span(DAYS[1], DAYS[3])],
        4: [Span(DAYS[1], DAYS[4])],
    }


def test_an_interval_replaces_only_the_spells_that_it_overlaps():
    membership = Membership({1: [Span(DAYS[0], DAYS[1]), Span(DAYS[2], FOREVER)]}, ())
    membership.apply_intervals({1: [Span(DAYS[3], DAYS[4])]})
    assert membership.spells[1] == [Span(DAYS[0], DAYS[1]), Span(DAYS[3], DAYS[4])]

from collections import Counter

import numpy as np
from scipy import stats

from allocator.demo.simulation import simulate
from allocator.market.calendars.months import Month
from allocator.market.securities.draws import draw

MONTH = Month.parse("2000-01")
NAMES = dict(enumerate(["AAPL", "GE", "IBM", "KO", "XOM"]))


def test_a_draw_is_the_documented_ranking():
    # From `printf '0|2000-01|%s' NAME | sha256sum`, sorted.
    assert [NAMES[n] for n in draw(NAMES, 5, 0, MONTH)] == ["KO", "IBM", "GE", "AAPL", "XOM"]


def test_ids_and_order_do_not_matter():
    renumbered = {100 - number: name for number, name in reversed(NAMES.items())}
    assert [renumbered[n] for n in draw(renumbered, 3, 7, MONTH)] == [
        NAMES[n] for n in draw(NAMES, 3, 7, MONTH)
    ]


def test_every_candidate_is_as_likely():
    counts = Counter(n for seed in range(2000) for n in draw(NAMES, 1, seed, MONTH))
    assert len(counts) == 5
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_a_longer_simulation_repeats_a_shorter_one():
    short, long = simulate(MONTH, MONTH + 50), simulate(MONTH, MONTH + 200)
    np.testing.assert_array_equal(short.prices, long.prices[:51])
    assert short.delistings == long.delistings[: len(short.delistings)]


def test_the_simulation_has_a_common_factor_fat_tails_and_exits():
    market = simulate(MONTH, MONTH + 200)
    survivors = market.prices[:, ~np.isnan(market.prices[-1])]
    returns = survivors[1:] / survivors[:-1] - 1
    assert np.median(np.corrcoef(returns.T)) > 0.15
    assert np.median(stats.kurtosis(returns)) > 0.5
    assert 0 < len(market.delistings) < len(market.spells) - 150

"""A suspect return, on a chart of the prices around it."""

import numpy as np

from allocator.market.calendars.months import Month
from allocator.report import charts
from allocator.report.charts import BLUE, GREY, ORANGE, Chart, line
from allocator.store.market.browsing import prices_between, returns_between
from allocator.store.postgres.session import Row, Session

_AROUND = 6  # months on each side


def suspect_chart(session: Session, suspect: Row) -> Chart:
    month = Month.of(suspect["month"])
    span = suspect["security_id"], month - _AROUND, month + _AROUND
    if rows := prices_between(session, *span):
        series = {"Adjusted close": [row["adjusted_close"] for row in rows]}
        closes = [row["close"] for row in rows]
        if any(closes) and charts.numbers(closes) != charts.numbers(series["Adjusted close"]):
            series["Close"] = closes
    else:  # it was imported as returns
        rows = returns_between(session, *span)
        series = {"Growth of 1": list(np.cumprod([1 + (row["total_return"] or 0) for row in rows]))}
    days = [row["day"] for row in rows]
    traces = [
        line(name, days, series[name], c) for name, c in zip(series, (BLUE, GREY), strict=False)
    ]
    title = f"{suspect['symbol']}: {suspect['total_return']:+.1%} in {month.first_day:%B %Y}"
    about = f"Suspect: {suspect['suspicion']}. The month is shaded."
    chart = charts.by_day(charts.over_time(title, about, traces, 220), 2 * _AROUND + 1)
    shade = {
        "x0": str(month.first_day),
        "x1": str((month + 1).first_day),
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": ORANGE,
        "opacity": 0.2,
        "line": {"width": 0},
    }
    return chart._replace(layout=chart.layout | {"shapes": [shade]})

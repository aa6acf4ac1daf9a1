"""The routes for an execution system and a monitor."""

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from allocator.console.visits import Console
from allocator.errors import AllocatorError
from allocator.export import as_json
from allocator.rebalance.status import check_health
from allocator.store.portfolios import latest_targets


def targets(request: Request) -> Response:
    """The latest month in force. A name that leaves has weight 0, as in current_targets."""
    console: Console = request.app.state.console
    name = request.path_params["name"]
    try:
        with console.database.connect() as session:
            rows = latest_targets(session, name) if name.isprintable() else []
    except AllocatorError as error:
        raise HTTPException(503, str(error)) from None
    if not rows:
        raise HTTPException(404, f"No strategy named {name} has a published month.")
    month = {key: rows[0][key] for key in ("strategy", "month", "trade_date", "revision")}
    weights = {row["symbol"]: row["weight"] for row in rows}
    return Response(as_json(month | {"weights": weights}), media_type="application/json")


def health(request: Request) -> Response:
    console: Console = request.app.state.console
    try:
        with console.database.connect() as session:
            is_good = check_health(session, console.clock(), console.environment).is_good
    except Exception:  # `status` exits 1 on any error, and a stranger is told nothing of it
        is_good = False
    return PlainTextResponse("ok\n") if is_good else PlainTextResponse("not ok\n", 503)

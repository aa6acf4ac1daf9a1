"""Every address of the console, and the three ways in which a view is run."""

import re
from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import cache, partial
from importlib.resources import files

from plotly.offline import get_plotlyjs
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from allocator.console import machines, uploads
from allocator.console.pages import accounts, data, decisions, imports, orders, overview, strategy
from allocator.console.rendering import problem, render
from allocator.console.tasks import Task
from allocator.console.visits import Console, Fields, View

Endpoint = Callable[[Request], Awaitable[Response]]
_QUICK = 1.0  # seconds; work that ends this soon needs no page of progress
_OFFER_LASTS = timedelta(minutes=30)
# Plotly's test before it adds inline styles for its maps, which the content policy would refuse.
_ADDS_MAP_STYLES = re.compile(r'!document\.getElementById\("[0-9a-f]{64}"\)')
_EXPIRED = "This page is too old, or the console was restarted. Nothing more was done. Start again."


def application(console: Console) -> Starlette:
    routes = [
        Route("/", _page(overview.overview)),
        Route("/strategy", _page(strategy.summary)),
        Route("/strategy/performance", _slow("Measuring performance", strategy.performance)),
        Route("/strategy/model", _page(strategy.model)),
        Route("/strategy/month", _page(strategy.month)),
        Route("/strategy/decide", _slow("Deciding the month", decisions.decide)),
        Route("/strategy/withdraw", _page(decisions.withdraw)),
        Route("/strategy/pause", _page(decisions.pause_or_resume)),
        Route("/deliver", _page(decisions.deliveries)),
        Route("/data", _page(data.data)),
        Route("/data/check", _slow("Checking the data", data.check)),
        Route("/data/undo", _slow("Trying the undo", data.preview_undo), methods=["POST"]),
        Route("/data/upload", _slow("Reading the file", imports.preview), methods=["POST"]),
        Route("/accounts", _page(accounts.listing)),
        Route("/account", _page(accounts.account)),
        Route("/account/upload", _slow("Reading the statement", accounts.review), methods=["POST"]),
        Route(
            "/account/orders", _slow("Making the orders", orders.propose), methods=["GET", "POST"]
        ),
        Route("/account/cancel", _page(orders.cancel)),
        Route("/account/download", _page(orders.download)),
        Route("/tasks/{key}", _watch),
        Route("/tasks/{key}", _confirm, methods=["POST"]),
        Route("/static/{name}.js", _script),
        Route("/api/strategies/{name:path}/targets", machines.targets),
        Route("/health", machines.health),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _refusal})
    app.router.redirect_slashes = False
    app.state.console = console
    return app


def _page(view: View) -> Endpoint:
    """A view that answers at once. The database lets it write nothing."""

    async def endpoint(request: Request) -> Response:
        fields = await uploads.fields_of(request)
        return await run_in_threadpool(request.app.state.console.run, view, fields, writes=False)

    return endpoint


def _slow(title: str, view: View) -> Endpoint:
    """A view that may take long. A POST may try writes, as a dry run does."""

    async def endpoint(request: Request) -> Response:
        console, fields = request.app.state.console, await uploads.fields_of(request)
        task, writes = Task(title, console.clock(), "/"), request.method == "POST"
        task.start(partial(console.run, view, fields, writes, task))
        await run_in_threadpool(task.finished.wait, _QUICK)
        if task.result and not writes:
            return task.result
        return RedirectResponse(f"/tasks/{console.tasks.put((task, view))}", 303)

    return endpoint


async def _confirm(request: Request) -> Response:
    """Run a view that a page offered."""
    console, key = request.app.state.console, request.path_params["key"]
    fields: Fields = await uploads.fields_of(request)
    if not (offer := console.tasks.get(key)):
        return problem(410, "Expired", _EXPIRED)
    task, view = offer
    if not task.has_started and console.clock() - task.offered_at > _OFFER_LASTS:
        return problem(410, "Expired", _EXPIRED, task.back)
    if not task.has_started and task.needs_reason and not fields.get("reason", "").strip():
        return problem(400, "Give a reason", "It goes on record. Nothing was changed.", task.back)
    if not task.start(partial(console.run, view, fields, True, task)):
        return render("repeated.html", 409, task=task, address=f"/tasks/{key}")
    await run_in_threadpool(task.finished.wait, _QUICK)
    return RedirectResponse(f"/tasks/{key}", 303)


async def _watch(request: Request) -> Response:
    task, _ = request.app.state.console.tasks.get(request.path_params["key"]) or (None, None)
    if not (task and task.has_started):
        return problem(410, "Expired", _EXPIRED)
    result: Response | None = task.result
    return result or render("working.html", 202, task=task)


@cache
def _scripts() -> dict[str, bytes]:
    return {
        "plotly": _ADDS_MAP_STYLES.sub("false", get_plotlyjs()).encode(),
        "charts": (files("allocator.report") / "templates" / "page.js").read_bytes(),
        "console": (files("allocator.console") / "static" / "console.js").read_bytes(),
    }


def _script(request: Request) -> Response:
    if not (script := _scripts().get(request.path_params["name"])):
        raise HTTPException(404)
    lasting = {"Cache-Control": "private, max-age=31536000"}  # its address has the version
    return Response(script, headers=lasting, media_type="text/javascript")


def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"error": error.detail}, error.status_code)
    if error.status_code == 404:
        return problem(404, "Not found", "There is no such page.")
    return problem(error.status_code, "That did not work", error.detail)

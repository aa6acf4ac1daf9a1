"""What every request must pass before it reaches a page, and what every response is sent with."""

import hmac
from base64 import b64encode
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import parse_qs, quote, urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from allocator.console.rendering import MAX_UPLOAD, STYLE, TOO_LARGE, problem, render

_MAX_SIGN_IN = 4096
_LOOPBACK = {"localhost", "127.0.0.1", "[::1]"}


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"


_HEADERS = {
    # Plotly makes empty style elements, and fills them from its script.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; "
    f"style-src {_digest(STYLE)} {_digest('')}; img-src data:; connect-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # under no-referrer, a form's Origin would be null
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


@dataclass(frozen=True, repr=False)
class Access:
    """Who may use the console, at which addresses, and for what."""

    token: str
    host: str  # that it listens on
    port: int
    public_url: str  # the origin of a proxy in front of it, or empty
    read_only: bool

    @property
    def cookie_name(self) -> str:
        return f"allocator-{self.port}"  # cookies ignore ports, and a host may have two consoles

    @property
    def cookie(self) -> str:
        """The token itself is never kept in a browser."""
        return hmac.new(self.token.encode(), self.cookie_name.encode(), sha256).hexdigest()

    def origins(self, request: Request) -> set[str]:
        """Where the console's own forms come from. Empty if the Host is not the console's."""
        host = request.headers.get("host", "").lower()
        arrived_at, _ = request.scope["server"]
        own = {f"[{x}]" if ":" in x else x for x in (self.host.lower(), arrived_at)}
        if _without_port(host) in _LOOPBACK | own - {"0.0.0.0", "[::]"}:
            return {f"http://{host}", self.public_url} - {""}
        is_public = _without_port(host) == _without_port(self.public_url.partition("//")[2])
        return {self.public_url} if self.public_url and is_public else set()

    def admits(self, request: Request) -> bool:
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and _is_same(bearer.strip(), self.token)
        return has_token or _is_same(request.cookies.get(self.cookie_name, ""), self.cookie)

    def exchange(self, token: str, target: str) -> Response:
        """Give the cookie for the token. Right or wrong, the token leaves the address bar."""
        if not _is_same(token.strip(), self.token):
            return RedirectResponse("/?wrong-token", 303)
        response, secure = RedirectResponse(target, 303), self.public_url.startswith("https:")
        response.set_cookie(
            self.cookie_name, self.cookie, secure=secure, httponly=True, samesite="strict"
        )
        return response


class Guards:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app, self.access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = await self._intercept(Request(scope, receive))
        await (answer or self.app)(scope, receive, send_with_headers)

    async def _intercept(self, request: Request) -> Response | None:
        """The answer to a request that must go no further. No body is read before it is allowed."""
        access, path = self.access, request.scope["path"]
        is_read = request.method in ("GET", "HEAD")
        if not (origins := access.origins(request)):
            remedy = "If it is the console's public address, set ALLOCATOR_CONSOLE_URL to it."
            return problem(400, "Unknown address", f"This host name is not known. {remedy}")
        if is_read and path == "/health":
            return None
        if is_read and "token" in request.query_params and not path.startswith("/api/"):
            return access.exchange(request.query_params["token"], _without_token(request))
        is_sign_in = not is_read and path == "/sign-in"
        if not (is_sign_in or access.admits(request)):
            return _unauthorised(request)
        if is_read:
            return None
        if (refusal := self._refuse_write(request, origins, is_sign_in)) or not is_sign_in:
            return refusal
        fields = parse_qs((await request.body()).decode("latin-1"))
        return access.exchange(fields.get("token", [""])[0], "/")

    def _refuse_write(
        self, request: Request, origins: set[str], is_sign_in: bool
    ) -> Response | None:
        headers = request.headers
        if request.method != "POST":
            return problem(405, "Not allowed", "The console takes only GET and POST.")
        if self.access.read_only and not is_sign_in:
            return problem(403, "Read-only", "This console is read-only, so nothing was changed.")
        if headers.get("origin") not in origins:
            text = "This form did not come from the console's own page, so nothing was changed."
            return problem(403, "Refused", text)
        if "transfer-encoding" in headers:
            return problem(411, "Refused", "A request must state its size in Content-Length.")
        if int(headers.get("content-length", 0)) > (_MAX_SIGN_IN if is_sign_in else MAX_UPLOAD):
            return problem(413, "Too large", TOO_LARGE)
        return None


def _unauthorised(request: Request) -> Response:
    if request.scope["path"].startswith("/api/"):
        response: Response = JSONResponse({"error": "Send Authorization: Bearer TOKEN."}, 401)
    else:
        response = render("sign_in.html", 401, is_wrong="wrong-token" in request.query_params)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _without_token(request: Request) -> str:
    """The same page. It begins with one slash, since two would name another host."""
    rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
    return "/" + quote(request.scope["path"].lstrip("/")) + f"?{rest}" * bool(rest)


def _without_port(host: str) -> str:
    name, colon, port = host.rpartition(":")
    return name if colon and port.isdecimal() else host


def _is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(), secret.encode())

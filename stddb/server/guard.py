"""Who may ask: only the holder of the token, at our own address, from our own page."""

import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

MOST_UPLOAD_BYTES = 25 << 20
_NO_TOKEN = """<!doctype html><html lang="en"><meta name="viewport" content="width=device-width">
<title>stddb</title><h1>stddb has been started again</h1>
<p>Open the address that <code>stddb serve</code> printed in the terminal.
Then <a href="">reload this tab</a>, and it will be where you left it.</p>"""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; media-src 'self' blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    return host == "localhost" or ((address := _address(host)) is not None and address.is_loopback)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


@dataclass(frozen=True)
class Guard:
    host: str
    port: int
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))

    @property
    def address(self) -> str:
        is_any = (address := _address(self.host)) is not None and address.is_unspecified
        host = "127.0.0.1" if is_any else f"[{self.host}]" if ":" in self.host else self.host
        return f"http://{host}:{self.port}/?token={self.token}"

    async def __call__(
        self, request: Request, call_next: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        refusal = self._refusal(request)
        if refusal and refusal[0] == 401 and request.headers.get("sec-fetch-mode") == "navigate":
            response: Response = HTMLResponse(_NO_TOKEN, 401)
        elif refusal:
            code = "no_token" if refusal[0] == 401 else "refused"
            response = JSONResponse({"detail": refusal[1], "code": code}, refusal[0])
        else:
            response = await call_next(request)
        if not refusal and request.url.path == "/" and "token" in request.query_params:
            response.set_cookie(self._cookie, self.token, httponly=True, samesite="strict")
        response.headers.update(_HEADERS)
        return response

    @property
    def _cookie(self) -> str:
        return f"stddb-{self.port}"

    def _refusal(self, request: Request) -> tuple[int, str] | None:
        headers = request.headers
        if not self._is_our_name(host := headers.get("host", "")):
            return 403, "this server does not answer to that host name"
        is_opening = request.url.path == "/" and headers.get("sec-fetch-mode") == "navigate"
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_opening
        if is_foreign or headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return 403, "requests from other web sites are refused"
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        given = [
            bearer if scheme.lower() == "bearer" else "",
            request.query_params.get("token", ""),
            request.cookies.get(self._cookie, ""),
        ]
        if not any(secrets.compare_digest(token.encode(), self.token.encode()) for token in given):
            return 401, "open the address that 'stddb serve' printed, which holds the token"
        length = headers.get("content-length", "0")
        if not length.isdecimal() or int(length) > MOST_UPLOAD_BYTES:
            return 413, f"a request may hold at most {MOST_UPLOAD_BYTES >> 20} MB"
        if "transfer-encoding" in headers:
            return 411, "a request must say how long it is"
        return None

    def _is_our_name(self, host: str) -> bool:
        """Any other name could be a stranger's, which has been pointed at this computer."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(self.host) or is_loopback(name):
            return is_loopback(name)
        host_name = socket.gethostname().lower()
        return _address(name) is not None or name in (
            self.host.lower(),
            host_name,
            f"{host_name}.local",
        )

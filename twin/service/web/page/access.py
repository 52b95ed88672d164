"""Who may approve advice or send an event over HTTP.

With `http.token`, whoever has the token. Without it, only a client on this machine that also calls the daemon
by a loopback name: a site that points its own name at 127.0.0.1 counts as same-origin, but its Host tells.
"""

import hmac
import re
from ipaddress import ip_address

from aiohttp import web

from twin.config.service import Address, Http
from twin.errors import InputError
from twin.service.bus.endpoint import read_secret
from twin.service.web.responses import problem

# Too many to try, so wrong guesses need no lockout that would also shut out the operator.
_SHORTEST_TOKEN = 16
_PROXIED = frozenset({"forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via"})


def token_of(http: Http) -> str | None:
    if http.token is None:
        return None
    token = read_secret(http.token, "http.token").strip()
    if len(token) < _SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            f"http.token: use at least {_SHORTEST_TOKEN} ASCII characters, without spaces. "
            "'openssl rand -hex 16' makes a good one."
        )
    return token


def refusal(request: web.Request, bound: Address, token: str | None) -> web.Response | None:
    """The answer to a request that may change nothing."""
    headers = request.headers
    host, origin, site = headers.get("host", ""), headers.get("origin"), headers.get("sec-fetch-site")
    # A proxy may rewrite Host. Then the browser's own word counts, as long as the token is checked too.
    own_origin = origin in (None, f"http://{host}", f"https://{host}") or (token and site)
    if site not in (None, "same-origin") or not own_origin:
        return problem(403, "another site may not approve advice or send events; use the daemon's own page")
    proxied = any(name in headers for name in _PROXIED)
    if token:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        matches = given.isascii() and hmac.compare_digest(given.strip(), token)
        if scheme.lower() != "bearer" or not matches:
            text = "the token is missing or wrong; give the one that http.token names"
            return problem(401, text, {"WWW-Authenticate": "Bearer"})
    elif proxied or not (_is_loopback(bound.host) and _is_loopback(_name_in(host))):
        return problem(
            403, "beyond loopback, approvals and events need a token; set http.token in the config"
        )
    # No form can send this type, and another site's script must first ask for leave, which is never given.
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return problem(415, "send the header 'Content-Type: application/json'")
    return None


def _name_in(host: str) -> str:
    return re.sub(r":[0-9]+$", "", host).removeprefix("[").removesuffix("]")


def _is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name.lower() == "localhost"

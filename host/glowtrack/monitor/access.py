"""Where the monitor listens, and whom it lets in."""

import errno
import hmac
import ipaddress
import os
import re
import secrets
import socket
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import parse_qs

from glowtrack.monitor.phone import own_address
from glowtrack_edge.errors import GlowtrackError

TOKEN_VARIABLE = "GLOWTRACK_MONITOR_TOKEN"
TOKEN = re.compile(r"[A-Za-z0-9_-]{16,200}")
HOST_HEADER = re.compile(r"(?:([A-Za-z0-9._-]+)|\[([0-9A-Fa-f:.]+)\])(?::[0-9]{1,5})?")
PORTS_TRIED = 20
# viser's page also takes a server or a file to load from its query, which would let a link run another site's HTML.
HARMLESS_QUERY = re.compile(r"(fixedDpr=[0-9.]+)?")


@dataclass(frozen=True)
class Answer:
    """What a request gets in place of the page or its socket."""

    status: HTTPStatus
    text: str = ""
    headers: dict[str, str] = field(default_factory=dict)


def is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name.lower() == "localhost"


def token_for(address: str) -> str | None:
    """The user's own, or else a new one if the address is beyond loopback."""
    own = os.environ.get(TOKEN_VARIABLE)
    if own is not None and not TOKEN.fullmatch(own):
        raise GlowtrackError(f"{TOKEN_VARIABLE} must be 16 to 200 letters, digits, - or _. Change it, or unset it.")
    return own or (None if is_loopback(address) else secrets.token_urlsafe(18))


def listening_socket(address: str, port: int) -> socket.socket:
    """On the first free port from `port` on."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    mend = "Give --listen one of this computer's addresses, or 0.0.0.0 for all, and --port a free port from 1024."
    if not address.strip():  # which the system would take for every address
        raise GlowtrackError(f"--listen is empty. {mend}")
    for tried in range(port, min(port + PORTS_TRIED, 65536)):
        try:
            return socket.create_server((address, tried), family=family)
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                raise GlowtrackError(f"the monitor cannot listen on {address!r}, port {port}. {mend}") from None
    raise GlowtrackError(f"port {port} and those after it are taken. Name another with --port.")


class Gate:
    def __init__(self, address: str, port: int) -> None:
        self.socket = listening_socket(address, port)
        self._address, self.port = self.socket.getsockname()[:2]
        self._token = token_for(self._address)
        self._cookie = f"glowtrack-{self.port}"

    @property
    def url(self) -> str:
        return self._url(socket.gethostname())

    @property
    def phone_url(self) -> str | None:
        """None if no other device can reach the monitor."""
        address = own_address() if self._address == "0.0.0.0" else None
        return None if is_loopback(self._address) else self._url(address or socket.gethostname())

    def _url(self, own_name: str) -> str:
        name = own_name if ipaddress.ip_address(self._address).is_unspecified else self._address
        name = f"[{name}]" if ":" in name else name
        return f"http://{name}:{self.port}/" + (f"?token={self._token}" if self._token else "")

    def judge(self, target: str, host: str, origin: str | None, cookies: str) -> Answer | None:
        """None lets the request through. The arguments are its path and headers."""
        named = HOST_HEADER.fullmatch(host)
        # Without a token, a name that some site has pointed at 127.0.0.1 would pass for our own origin.
        if not named or not (self._token or is_loopback(named[1] or named[2])):
            return Answer(HTTPStatus.FORBIDDEN, "Open the monitor as localhost or 127.0.0.1.")
        if origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
            return Answer(HTTPStatus.FORBIDDEN, "A page from another origin may not use the monitor.")
        query = target.partition("?")[2]
        if any(map(self._is_token, parse_qs(query).get("token", ()))):
            cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Lax"
            return Answer(HTTPStatus.SEE_OTHER, headers={"Location": "/", "Set-Cookie": cookie})
        pairs = (each.strip().partition("=") for each in cookies.split(";"))
        if self._token and not any(name == self._cookie and self._is_token(value) for name, _, value in pairs):
            return Answer(HTTPStatus.FORBIDDEN, "The monitor needs its token. Open the link that the host printed.")
        return None if HARMLESS_QUERY.fullmatch(query) else Answer(HTTPStatus.SEE_OTHER, headers={"Location": "/"})

    def _is_token(self, text: str) -> bool:
        return self._token is not None and text.isascii() and hmac.compare_digest(text, self._token)


def page_headers(host: str) -> dict[str, str]:
    """No other page may frame ours, and ours may load nothing from elsewhere."""
    own = f"'self' data: blob: ws://{host} wss://{host}"
    return {
        "Content-Security-Policy": f"default-src {own} 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'none'",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }

"""Stream URLs: scheme://host:port?option=value."""

import socket
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest

PORTS = {
    "vrpn": 3883, "natnet": 1510, "igtl": 18944, "glowtrack": 7471, "mavlink": 14550, "osc": 9000, "opentrack": 4242,
    "vmc": 39539, "ros2": 0,
}  # fmt: skip
LOOPBACK, EVERYWHERE = "127.0.0.1", "0.0.0.0"
REPEATABLE = ("body", "push")


@dataclass(frozen=True)
class StreamUrl:
    text: str
    scheme: str
    host: str
    port: int
    options: tuple[tuple[str, str], ...]

    def error(self, problem: str) -> GlowtrackError:
        return GlowtrackError(f"stream {self.text}: {problem}")

    def check_options(self, known: Collection[str]) -> None:
        for key, _ in self.options:
            if key not in known:
                raise self.error(f"{self.scheme} has no option {key!r}. {suggest(key, known)}")
            if key not in REPEATABLE and len(self.values(key)) > 1:
                raise self.error(f"{key} stands twice. Remove one.")

    def values(self, key: str) -> list[str]:
        return [value for name, value in self.options if name == key]

    def choice(self, key: str, *allowed: str) -> str:
        """The first of `allowed` is the default."""
        value = next(iter(self.values(key)), allowed[0]).strip().lower()
        if value not in allowed:
            raise self.error(f"{key} is {value!r}. Make it {' or '.join(allowed)}.")
        return value

    def number(self, key: str, low: float, high: float, *, whole: bool = False) -> float | None:
        for text in self.values(key):
            try:
                if low <= (value := int(text) if whole else float(text)) <= high:
                    return value
            except ValueError:
                pass
            raise self.error(f"{key} is {text!r}. Make it a {'whole ' * whole}number from {low:g} to {high:g}.")
        return None

    def addresses(self, key: str, port: int) -> list["StreamUrl"]:
        """This URL, pointed at each HOST or HOST:PORT that the option names."""
        found = []
        for text in self.values(key):
            try:
                parts = urlsplit("//" + text.strip())
                if not parts.hostname or parts.hostname.isdigit() or parts.netloc != text.strip() or parts.port == 0:
                    raise ValueError
            except ValueError:
                raise self.error(f"{key} is {text!r}. Make it a computer's address, or ADDRESS:PORT.") from None
            found.append(replace(self, host=parts.hostname, port=parts.port or port))
        return found

    def resolve(self) -> tuple[socket.AddressFamily, Any]:
        """The socket address. Of a name's addresses it takes IPv4, which is all that most clients speak."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        except (OSError, ValueError) as error:
            raise self.error(f"cannot find the computer {self.host!r}. Check the name, or give its address.") from error
        family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return family, address


def parse_url(text: str) -> StreamUrl:
    """The host defaults to loopback, except for ROS 2, whose nodes are on the network. The port is the protocol's."""
    text = text.strip()
    scheme = text.partition(":")[0].partition("?")[0].lower()
    if scheme not in PORTS:
        raise GlowtrackError(f"stream {text}: there is no protocol {scheme!r}. {suggest(scheme, PORTS)}")
    try:
        parts = urlsplit(text.replace(text[: len(scheme)], "stream", 1) if ":" in text else "//" + text[len(scheme) :])
        host = parts.hostname or (EVERYWHERE if scheme == "ros2" else LOOPBACK)
        port = PORTS[scheme] if parts.port is None else parts.port
        if parts.path.strip("/") or parts.fragment or parts.username is not None or host.isdigit():
            raise ValueError
    except ValueError:
        example = f"{scheme}://{LOOPBACK}:{PORTS[scheme]}".removesuffix(":0")
        raise GlowtrackError(f"stream {text}: write it like {example}, with any options after a ?.") from None
    options = tuple((key.strip().lower(), value) for key, value in parse_qsl(parts.query, keep_blank_values=True))
    return StreamUrl(text, scheme, host, port, options)

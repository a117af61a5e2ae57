"""The monitor's address for a phone, as a QR code in the terminal."""

import fcntl
import socket
import struct
from contextlib import suppress
from pathlib import Path

SIOCGIFADDR = 0x8915  # Linux: a struct ifreq, whose address starts at byte 20
ROUTES = Path("/proc/net/route")
MARGIN = 4  # modules, as the standard asks
BLOCKS = "\N{FULL BLOCK}\N{LOWER HALF BLOCK}\N{UPPER HALF BLOCK} "  # by the dark modules: none, top, bottom, both


def own_address() -> str | None:
    """This computer's on the network of its default route, or else on any. Phones seldom resolve a bare host name."""
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as handle:
        routes = [line.split() for line in ROUTES.read_text().splitlines()[1:]]
        for name, *_ in sorted(routes, key=lambda route: (route[1] != "00000000", int(route[6]))):
            with suppress(OSError):
                return socket.inet_ntoa(fcntl.ioctl(handle, SIOCGIFADDR, struct.pack("256s", name.encode()))[20:24])
    return None


def qr_code(text: str, coloured: bool) -> str:
    """Light modules are drawn, two to a character. In colour it is right on a light terminal too."""
    import cv2  # slow to import, and the address is printed first
    import numpy as np

    dark = np.asarray(cv2.QRCodeEncoder.create().encode(text)) == 0
    rows, columns = np.nonzero(dark)
    dark = np.pad(
        dark[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1], ((MARGIN, MARGIN + 1), (MARGIN,) * 2)
    )
    lines = ("".join(BLOCKS[code] for code in row) for row in (dark[::2] + 2 * dark[1::2]).tolist())
    return "\n".join(f"\x1b[97;40m{line}\x1b[0m" if coloured else line for line in lines)

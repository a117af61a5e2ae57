"""The system packages that a node needs. Its numpy must be the system's, as a second one breaks picamera2."""

import re
import sys

from .orders import Orders
from .system import attempt, run, say

BASE = ["python3-numpy", "libpython3-dev", "gcc", "libc6-dev"]
BY_DRIVER = {
    "picamera2": ["python3-picamera2"],
    "argus": ["python3-gi", "gir1.2-gstreamer-1.0", "gir1.2-gst-plugins-base-1.0"],
    "wt901": ["python3-serial"],
}
PATIENT = ("-o", "DPkg::Lock::Timeout=300", "-o", "Acquire::Retries=3")


def drivers(node_file: str) -> list[str]:
    """By pattern, since Python 3.10 reads no TOML until these packages are there."""
    return re.findall(r"""(?mi)^[^#\n]*\bdriver["']?\s*=\s*["'](\w+)""", node_file)


def needed(node_file: str, orders: Orders | None) -> list[str]:
    """An update, which has no orders, asks for no more than the node must have: the board may be offline."""
    wanted = BASE + [package for driver in drivers(node_file) for package in BY_DRIVER.get(driver, [])]
    if re.search(r"""(?mi)^\s*host\s*=.*\.local\.?["']""", node_file):
        wanted += ["libnss-mdns", "avahi-daemon"]
    wanted += ["python3-tomli"] * (sys.version_info < (3, 11))
    if orders:
        wanted += ["python3-pil"] * ("v4l2" in drivers(node_file)) + ["overlayroot"] * orders.read_only
    return list(dict.fromkeys(wanted))


def missing(packages: list[str]) -> list[str]:
    _, listing = attempt("dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\\n", *packages)
    return [package for package in packages if f"{package} installed" not in listing.splitlines()]


def install(packages: list[str]) -> None:
    say(f"Installing {', '.join(packages)}.")
    attempt("dpkg", "--configure", "--pending")  # what a power cut left half done
    _, updated = attempt("apt-get", *PATIENT, "update")  # one dead source need not stop the rest
    problem = "The board cannot install system packages. It needs the internet for this, once, and the right date."
    errors = [line for line in updated.splitlines() if line.startswith(("E:", "W:"))]
    command = ("apt-get", *PATIENT, "install", "--yes", "--no-install-recommends", *packages)
    run(*command, problem="\n  ".join([problem, *errors[:3]]))

"""Messages that every driver needs when its library or its device is out of reach."""

import errno
import importlib
from typing import Any

from glowtrack_edge.errors import GlowtrackError


def library(name: str, install: str) -> Any:
    """Imports a driver's library at the moment that it is needed."""
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError) as error:  # ValueError: built against another numpy
        raise GlowtrackError(f"Cannot import {name} ({error}). To fix it: {install}") from error


def cannot_open(path: str, error: OSError, group: str, if_absent: str) -> GlowtrackError:
    code = error.errno
    if code is None and error.__context__ is not None:  # pyserial wraps the errors of termios
        code = next(iter(error.__context__.args), None)
    if code in (errno.ENOENT, errno.ENODEV):
        return GlowtrackError(f"{path} does not exist. {if_absent}")
    if code in (errno.EACCES, errno.EPERM):
        return GlowtrackError(f"No permission to open {path}. Add this user to the group {group}, and log in again.")
    if code in (errno.EBUSY, errno.EAGAIN):
        return GlowtrackError(f"{path} is in use. Stop the program that has it, which may be another glowtrack node.")
    if code == errno.ENOTTY:
        return GlowtrackError(f"{path} is another kind of device. Check the path in the node file.")
    return GlowtrackError(f"{path} failed to start ({error.strerror or error}). Check its cable and its power.")

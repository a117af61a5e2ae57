"""What the user types while a command works. With no terminal, nothing is read."""

import os
import select
import sys
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def at_a_terminal() -> bool:
    """A job in the background would be stopped if it read."""
    with suppress(OSError, ValueError, AttributeError):
        return sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return False


def forget_typing() -> None:
    if at_a_terminal():
        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def announce(prompt: str) -> None:
    """Begins a capture, and says which key does what."""
    forget_typing()
    keys = "Enter finishes sooner. " * at_a_terminal() + "Ctrl-C cancels, and changes nothing."
    print(prompt, keys, file=sys.stderr, flush=True)


@contextmanager
def cancellable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Cancelled. Nothing was changed.", file=sys.stderr)
        raise


def enter_pressed() -> bool:
    return (
        at_a_terminal() and bool(select.select([sys.stdin], [], [], 0)[0]) and bool(os.read(sys.stdin.fileno(), 4096))
    )


def agrees(question: str) -> bool:
    if not at_a_terminal():
        return False
    forget_typing()
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

"""Finding cameras and bodies by the names that users type."""

from collections.abc import Sequence
from typing import TypeVar

from glowtrack.rig.entry import check_name
from glowtrack.rig.model import Body, Camera
from glowtrack_edge.errors import GlowtrackError

Named = TypeVar("Named", Body, Camera)


def find(items: Sequence[Named], name: str, kind: str) -> Named:
    for item in items:
        if item.name == name:
            return item
    known = ", ".join(repr(item.name) for item in items)
    raise GlowtrackError(
        f"there is no {kind} {name!r}. " + (f"Choose from {known}." if known else "There are none yet.")
    )


def check_free(items: Sequence[Named], name: str, kind: str) -> None:
    check_name(name, f"the {kind}'s new name")
    if any(item.name == name for item in items):
        raise GlowtrackError(f"there is a {kind} {name!r} already. Choose another name, or remove that one first.")


def swapped(items: Sequence[Named], old: Named, new: Named) -> list[Named]:
    return [new if item is old else item for item in items]

"""Changes to a people file, each a step of the rig's history."""

from pathlib import Path

from glowtrack.calibration.history import recorded
from glowtrack.rig.files import load_bodies, load_people, save_people
from glowtrack.rig.folder import BODIES
from glowtrack.rig.people_file import check_person_name
from glowtrack.rig.person import Person
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest


def saved_people(path: Path) -> tuple[Person, ...]:
    return load_people(path) if path.is_file() and path.stat().st_size else ()


def check_no_body(path: Path, name: str) -> None:
    """A rig in which a body and a person share a name would not open."""
    bodies = path.with_name(BODIES)
    if bodies.is_file() and bodies.stat().st_size and name in (body.name for body in load_bodies(bodies)):
        raise GlowtrackError(f"{bodies} has a body named {name!r}. Give the person another name.")


def save_person(path: Path, person: Person) -> None:
    """Adds the person, or replaces the one of that name."""
    with recorded(f"define person {person.name!r}", path):
        save_people(path, ({each.name: each for each in saved_people(path)} | {person.name: person}).values())


def rename_person(path: Path, old: str, new: str) -> None:
    check_person_name(new, "the new name")
    check_no_body(path, new)
    if new in (each.name for each in _with(path, old)):
        raise GlowtrackError(f"{path} already has a person {new!r}. Choose another name, or remove that one first.")
    with recorded(f"rename person {old!r} to {new!r}", path):
        save_people(path, [each.renamed(new) if each.name == old else each for each in _with(path, old)])


def remove_person(path: Path, name: str) -> None:
    with recorded(f"remove person {name!r}", path):
        save_people(path, [each for each in _with(path, name) if each.name != name])


def _with(path: Path, name: str) -> tuple[Person, ...]:
    people = saved_people(path)
    if name not in (names := [each.name for each in people]):
        raise GlowtrackError(f"{path} has no person {name!r}. {suggest(name, names) if names else 'It has nobody.'}")
    return people

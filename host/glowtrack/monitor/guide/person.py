"""The guide's work for a person."""

from typing import Any

from glowtrack.monitor import markup
from glowtrack.monitor.guide.job import Job
from glowtrack.people.defining import define_person, lesson_from_events
from glowtrack.people.marker_sets import load_marker_set
from glowtrack.people.roster import check_no_body, save_person
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.people_file import check_person_name
from glowtrack_edge.errors import GlowtrackError


def make_person(job: Job[Any], folder: RigFolder, name: str, marker_set: str, seconds: float) -> markup.Html:
    if not name:
        raise GlowtrackError("the person has no name. Type one.")
    check_person_name(name, "the person's name")
    check_no_body(folder.people_path, name)
    chosen = load_marker_set(marker_set)
    watched = job.watch(folder.load(), seconds, "Arms out, then move")
    job.progress("Labelling", 0.2)
    lesson = lesson_from_events(watched.rig, name, chosen, watched.events)
    job.progress("Fitting", 0.8)
    definition = define_person(name, chosen, lesson)
    job.progress("Saving", 1)
    save_person(folder.people_path, definition.fit.person)
    fit, *warnings = definition.report()
    return markup.join(markup.note("good", fit), *(markup.note("warn", line) for line in warnings))

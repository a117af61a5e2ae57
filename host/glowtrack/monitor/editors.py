"""The controls that edit a live rig's bodies and cameras, and verify it. They call what the commands call."""

from functools import partial
from typing import Any

from glowtrack.calibration.body_define import three_numbers
from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.edits import bodies, cameras
from glowtrack.calibration.edits.names import find
from glowtrack.calibration.pivot import SWING, pivot_of_body
from glowtrack.calibration.shapes import WAND, load_shape
from glowtrack.calibration.wand import words
from glowtrack.calibration.wand.page import error_map, verification_page
from glowtrack.calibration.wand.verify import REPORT, TOLERANCE_M, WALK, check_tolerance, verify
from glowtrack.monitor import markup
from glowtrack.monitor.guide.bench import Bench
from glowtrack.monitor.guide.job import Job
from glowtrack.monitor.markup import Html
from glowtrack.monitor.session import NONE, Session, offer, put
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.atomic import write_file

PIVOT_S = 10.0


class _Editor:
    """A folder with a choice of what to edit, and a new name for it."""

    def __init__(self, session: Session, title: str, label: str) -> None:
        self._session, self._rig = session, RigFolder(session.path)
        self._bench = Bench(session)  # above the folder, whose end is often the screen's
        with session.gui.add_folder(title, expand_by_default=False) as self._folder:
            self._chosen = session.gui.add_dropdown(label, [NONE])
            self._name = session.gui.add_text("New name", "")
        self._wanted = ""  # a name to choose once the host has it
        session.on_history.append(self._bench.outcome.show)

    def _update(self, names: list[str]) -> None:
        offer(self._chosen, names)
        if self._wanted in names:
            put(self._chosen, self._wanted)
            self._wanted = ""
        self._folder.visible = bool(names)
        self._bench.update()

    def _button(self, label: str, edit: Any) -> None:
        def act() -> None:
            self._session.check_idle()
            if said := edit(self._chosen.value):
                self._bench.outcome.succeed(*said)

        self._session.button(label, act, self._bench.outcome, quiet=True)

    def _new_name(self) -> str:
        self._wanted = self._name.value.strip()
        return self._wanted


class BodyEditor(_Editor):
    def __init__(self, session: Session) -> None:
        super().__init__(session, "Edit a body", "Body")
        gui, path = session.gui, self._rig.bodies_path
        with self._folder:
            self._button("Rename the body", lambda name: bodies.rename_body(path, name, self._new_name()))
            self._origin = gui.add_text("Origin", "", hint="x,y,z in metres in its present frame, centre, or markers")
            self._axes = gui.add_text("New axes", "", hint="Such as y,-x,z. Or principal, or three markers")
            self._turn = gui.add_text("Turn, °", "", hint="About x, then y, then z, such as 0,0,90")
            self._button("Move its origin and axes", self._move)
            self._button("Find its tip by pivoting", self._pivot)
            self._button("Remove the body", partial(bodies.remove_body, path))

    def update(self) -> None:
        self._update([body.name for body in self._session.view.rig.bodies])

    def _move(self, name: str) -> list[str]:
        origin, axes, turn = (field.value.strip() or None for field in (self._origin, self._axes, self._turn))
        turn_deg = three_numbers(turn, "the turn", "degrees about x, y and z, such as 0,0,90") if turn else None
        said = bodies.move_body(self._rig.bodies_path, name, origin, axes, turn_deg)
        for field in (self._origin, self._axes, self._turn):  # they were in the old frame
            put(field, "")
        return said

    def _pivot(self, name: str) -> None:
        def work(job: Job[Any]) -> list[str]:
            rig = self._rig.load()
            find(rig.bodies, name, "body")
            watched = job.watch(rig, PIVOT_S, SWING.removesuffix("."))
            with explained(watched):
                found = pivot_of_body(watched.rig, name, watched.events)
            job.progress("Saving", 1)
            return [str(found), *bodies.move_to_tip(self._rig.bodies_path, rig.bodies, name, found.tip)]

        self._bench.start(work, lambda said: self._bench.outcome.succeed(*said))
        self._session.play("pivot")


class CameraEditor(_Editor):
    def __init__(self, session: Session) -> None:
        super().__init__(session, "Edit a camera", "Which")
        path = self._rig.cameras_path
        with self._folder:
            self._button("Rename the camera", self._rename)
            node = session.gui.add_text("New node", "", hint="If the new camera's node has another name")
            self._button(
                "Replace the camera", lambda name: cameras.replace_camera(path, name, node.value.strip() or None)
            )
            self._button("Remove the camera", partial(cameras.remove_camera, path))

    def update(self) -> None:
        self._update([camera.name for camera in self._session.view.rig.cameras])

    def _rename(self, name: str) -> list[str]:
        return cameras.rename_camera(self._rig.cameras_path, name, self._new_name(), self._session.host.cameras())


class Verifier:
    def __init__(self, session: Session) -> None:
        self._session, self._rig, gui = session, RigFolder(session.path), session.gui
        with gui.add_folder("Is the rig still good?", expand_by_default=False) as self._folder:
            gui.add_html(markup.block(f"{WALK} This measures its length, and changes nothing."))
            self._seconds = gui.add_number("Walk, s", 10 if session.command == "demo" else 30, step=5)
            self._tolerance = gui.add_number("Tolerance, mm", 1e3 * TOLERANCE_M, step=0.1)
        self._bench = Bench(session)
        with self._folder:
            session.button("Verify", self._start, self._bench.outcome)

    def update(self) -> None:
        self._folder.visible = sum(camera.calibrated for camera in self._session.view.rig.cameras) > 1
        self._bench.update()

    def _start(self) -> None:
        seconds, tolerance_m, path = self._seconds.value, self._tolerance.value / 1e3, self._rig.path / WAND
        check_tolerance(tolerance_m)
        wand = load_shape("wand", path if path.exists() else None)

        def work(job: Job[Any]) -> Html:
            watched = job.watch(self._rig.load(), seconds, "Walk the wand", covering=True)
            with explained(watched):
                found = verify(watched.rig.cameras, watched.frames, wand, tolerance_m)
            write_file(self._rig.path / REPORT, verification_page(found))
            return markup.join(
                markup.note("bad" if found.faults() else "good", found.verdict()),
                markup.paragraphs(*found.figures()),
                Html(error_map(found)),
                markup.table(words.CHECK_HEADINGS, map(words.check_row, found.checks)),
                markup.tag("small", f"Saved as {self._rig.path / REPORT}"),
            )

        self._bench.start(work, self._bench.outcome.show)
        self._session.play("wand")

"""The steps of set-up: what each says, its controls, and how it is known to be done."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import viser

from glowtrack.calibration.body_define import find_markers
from glowtrack.calibration.floor_tool import FLOOR, FloorTool, load_floor_tool
from glowtrack.calibration.shapes import WAND, load_shape, straight_wand
from glowtrack.calibration.wand.keeping import scale_question
from glowtrack.monitor import health, markup
from glowtrack.monitor.guide import work
from glowtrack.monitor.guide.bench import Bench
from glowtrack.monitor.guide.job import Job
from glowtrack.monitor.guide.person import make_person
from glowtrack.monitor.guide.picker import Picker
from glowtrack.monitor.markup import Html
from glowtrack.monitor.outputs import Recording, Streams
from glowtrack.monitor.room import Room
from glowtrack.monitor.session import Session, put
from glowtrack.people.marker_sets import SHIPPED
from glowtrack.rig.folder import WEBCAMS, RigFolder
from glowtrack_edge.errors import GlowtrackError

AXES = {"the room's, as it stands": "world", "x along its longest side": "principal", "from the first three": "1,2,3"}


class _Watched:
    """A file of the rig that a control starts from."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._seen: int | None = None

    @property
    def path(self) -> Path | None:
        return self._path if self._path.exists() else None

    def changed(self) -> bool:
        before, self._seen = self._seen, None
        with suppress(OSError):
            self._seen = self._path.stat().st_mtime_ns
        return self._seen != before


class Step:
    """`scene` is what the demo plays for it, and `acted` says so."""

    name: str
    title: str
    text: str
    scene: str
    acted: str

    def __init__(self, session: Session, bench: Bench, room: Room) -> None:
        self._session, self._bench, self._room = session, bench, room
        self._folder = RigFolder(session.path)
        self._leading: list[viser.GuiButtonHandle] = []
        self._add_controls()

    @property
    def done(self) -> bool:
        """By the rig's files and nodes, so that it follows an undo, and a command in a terminal."""
        raise NotImplementedError

    def update(self) -> None:
        """Is called a few times a second while the step is shown. Once it is done, Next is the bright button."""
        for button in self._leading:
            button.color = "gray" if self.done else None

    def leave(self) -> None:
        """Is called when another step is shown."""

    def _add_controls(self) -> None:
        raise NotImplementedError

    def _button(self, label: str, action: Callable[[], object], quiet: bool = False) -> viser.GuiButtonHandle:
        button = self._session.button(label, action, self._bench.outcome, quiet)
        self._leading += [] if quiet else [button]
        return button

    def _start(self, job: Callable[[Job[Any], RigFolder], Any], then: Callable[[Any], None] | None = None) -> None:
        self._bench.start(lambda running: job(running, self._folder), then or self._report)
        self._session.play(self.scene)

    def _report(self, report: Html) -> None:
        self._bench.outcome.show(report)


class Nodes(Step):
    name, title, scene = "Nodes", "Connect the cameras", "empty"
    text = (
        "Each camera appears here: a webcam that glowtrack webcams runs, or a board on this network whose card "
        "glowtrack provision wrote. Aim and focus them under Cameras."
    )
    acted = "Four simulated cameras and an IMU have joined."

    @property
    def done(self) -> bool:
        nodes = self._session.host.health().nodes
        return any(node.width for node in nodes) and all(node.state in ("ok", "warning") for node in nodes)

    def update(self) -> None:
        self._table.content = markup.block(health.node_table(self._session) or markup.note("warn", "No node yet."))

    def _add_controls(self) -> None:
        self._table = self._session.gui.add_html("")


class Masks(Step):
    name, title, scene = "Masks", "Mask the reflections", "empty"
    text = "Take every marker out of the volume. What still shines is a reflection, and the nodes will ignore it."
    acted = "The room is empty, but two cameras see a glint."

    @property
    def done(self) -> bool:
        masked = any(camera.masks for camera in self._session.view.rig.cameras)
        return masked or "calibrate masks" in self._session.undoable

    def _add_controls(self) -> None:
        self._button("Learn the masks", lambda: self._start(work.mask))


class Wand(Step):
    name, title, scene = "Wand", "Wave the wand", "wand"
    text = (
        "Wave it through the whole volume, low and high, turning it as you go. Each camera's picture turns green "
        "where it has seen the wand. This finds the intrinsics, extrinsics and clock offsets."
    )
    acted = "A wand is being waved."
    _waved: work.Waved | None = None  # waits for the user's word on its scale

    @property
    def done(self) -> bool:
        cameras = self._session.view.rig.cameras
        return bool(cameras) and all(camera.calibrated for camera in cameras)

    def update(self) -> None:
        super().update()
        if self._kept.changed():
            with suppress(GlowtrackError):  # said when the wave starts
                self._kept_text = work.wand_text(load_shape("wand", self._kept.path))
                put(self._places, self._kept_text)
        self._from_file.visible = self._kept.path is not None and self._places.value == self._kept_text
        self._agree.visible = self._waved is not None

    def leave(self) -> None:
        self._waved = None

    def _add_controls(self) -> None:
        gui, self._kept = self._session.gui, _Watched(self._folder.path / WAND)
        self._session.on_history.append(self.leave)
        self._from_file = gui.add_html(markup.block(f"The wand is that of the rig's {WAND}."), visible=False)
        self._kept_text = work.wand_text(load_shape("wand"))
        self._places = gui.add_text(
            "Markers, mm", self._kept_text, hint="Their positions along the wand, centre to centre. They set the scale."
        )
        self._seconds = gui.add_number("Seconds", 20 if self._session.command == "demo" else 60, step=5)
        webcams = (self._folder.path / WEBCAMS).exists()
        with gui.add_folder("More", expand_by_default=False):
            self._options = {
                "new_lenses": gui.add_checkbox("New intrinsics", False, hint="Find them again, also where known"),
                "rolling_shutter": gui.add_checkbox("Rolling shutter", webcams, hint="Also find each line time"),
                "partial": gui.add_checkbox("Partial", False, hint="Leave out cameras that share no view"),
            }
        self._button("Start waving", self._wave)
        self._agree = self._button("Change the scale", self._save, quiet=True)
        self._agree.visible = False

    def _wave(self) -> None:
        typed, seconds, self._waved = self._places.value, self._seconds.value, None
        wand = load_shape("wand", self._kept.path) if typed == self._kept_text else straight_wand(typed, "millimetres")
        options = {key: box.value for key, box in self._options.items()}
        self._start(lambda job, folder: work.wave_wand(job, folder, wand, seconds, **options), self._judge)

    def _judge(self, waved: work.Waved) -> None:
        self._waved = waved
        if question := scale_question(waved.calibration):
            advice = "Correct the wand and wave again, or change the scale if the old one is wrong."
            self._bench.outcome.show(
                markup.note("warn", "The scale would change, so nothing is saved yet.", question, advice)
            )
        else:
            self._save()

    def _save(self) -> None:
        if waved := self._waved:
            self._waved = None
            self._report(work.save_wave(self._folder, waved))


class Floor(Step):
    name, title, scene = "Floor", "Set the floor", "floor"
    text = "Lay an L of three markers on the floor. Its corner becomes the origin, and its longer arm the x axis."
    acted = "An L lies on the floor."

    @property
    def done(self) -> bool:
        return self._session.view.rig.floor

    def update(self) -> None:
        super().update()
        self._by_imus.visible = any(camera.imu for camera in self._session.view.rig.cameras)
        if self._kept.changed():
            with suppress(GlowtrackError):  # said when the floor is set
                tool = load_floor_tool(self._kept.path)
                put(self._height, 1e3 * tool.height_m)
                self._own_shape.visible = tool.shape is not None

    def _add_controls(self) -> None:
        gui, self._kept = self._session.gui, _Watched(self._folder.path / FLOOR)
        self._own_shape = gui.add_checkbox("Rig's shape", True, hint=f"That of {FLOOR}, not any L", visible=False)
        self._height = gui.add_number("Height, mm", 0.0, step=1.0, hint="Of the markers' centres")
        self._button("Set the floor", self._set)
        level = partial(work.set_floor, tool=None)
        self._by_imus = self._button("Level by the cameras' IMUs", lambda: self._start(level), quiet=True)

    def _set(self) -> None:
        shape = load_floor_tool(self._kept.path).shape if self._own_shape.value else None
        self._start(partial(work.set_floor, tool=FloorTool(shape, self._height.value / 1e3)))


class MakeBody(Step):
    name, title, scene = "Body", "Make a body", "still"
    text = "Fix four or more markers to it, unevenly. Stand it in view, facing along x, and pick its markers."
    acted = "A tool with five markers is held still."
    _loose: work.Loose | None = None

    @property
    def done(self) -> bool:
        return bool(self._session.view.rig.bodies)

    def update(self) -> None:
        self._picking.visible = self._loose is not None
        self._find.color = "gray" if self._loose or self.done else None

    def leave(self) -> None:
        self._loose = None
        self._picker.clear()

    def _add_controls(self) -> None:
        gui = self._session.gui
        usual = "tool" if self._session.command == "demo" else ""
        self._name = gui.add_text("Name", usual, hint="A body of this name is replaced")
        self._find = self._button("Find the markers", self._look)
        with gui.add_folder(None, visible=False) as self._picking:
            gui.add_html(markup.block("Pink markers are picked. Click one to pick it or to drop it."))
            self._picker = Picker(self._session, self._room)
            self._axes = gui.add_dropdown("Axes", list(AXES))
            self._button("Make the body", self._make)

    def _look(self) -> None:
        self._start(partial(work.find_loose, name=self._name.value.strip()), self._offer)

    def _offer(self, loose: work.Loose) -> None:
        self._loose, places, picked = loose, loose.points["position"], []
        with suppress(GlowtrackError):  # with several rigid groups, or none, the choice is all the user's
            group = find_markers(loose.sets)
            picked = np.unique(np.linalg.norm(group[:, None] - places, axis=2).argmin(axis=1)).tolist()
        self._picker.offer(places, picked)

    def _make(self) -> None:
        if not (name := self._name.value.strip()):
            raise GlowtrackError("the body has no name. Type one.")
        self._session.check_idle()
        if self._loose:
            self._report(work.make_body(self._folder, name, self._loose, self._picker.picked(), AXES[self._axes.value]))
            self.leave()


class Imu(Step):
    name, title, scene = "IMU", "Wave for the IMU", "wave"
    text = (
        "An IMU carries a body while it is hidden. Wave each body that has one, and twist it briskly about each of "
        "its axes. Without IMUs, go on."
    )
    acted = "The tool is being waved."

    @property
    def done(self) -> bool:
        rig = self._session.view.rig
        mounts = (*(body.imu for body in rig.bodies), *(camera.imu for camera in rig.cameras))
        heard = {imu.name for node in self._session.host.health().nodes for imu in node.imus}
        return bool(rig.bodies) and heard <= {imu.name for imu in mounts if imu and imu.R is not None}

    def _add_controls(self) -> None:
        seconds = self._session.gui.add_number("Seconds", 10 if self._session.command == "demo" else 20, step=5)
        self._button("Start waving", lambda: self._start(partial(work.wave_imus, seconds=seconds.value)))


class MakePerson(Step):
    name, title, scene = "Person", "Define a person", "warm-up"
    text = (
        "Put on a marker set. Start, stand for a few seconds with the arms out and the palms down, and then move every "
        "joint. To track bodies alone, go on."
    )
    acted = "A person in the set cmu-41 stands, and then moves."

    @property
    def done(self) -> bool:
        return bool(self._session.view.rig.people)

    def _add_controls(self) -> None:
        gui, demo = self._session.gui, self._session.command == "demo"
        name = gui.add_text("Person", "walker" * demo, hint="A person of this name is replaced")
        worn = gui.add_dropdown("Marker set", SHIPPED, initial_value="cmu-41", hint="The command line takes your own")
        seconds = gui.add_number("Duration, s", 10 if demo else 25, step=5)

        def start() -> None:
            self._start(partial(make_person, name=name.value.strip(), marker_set=worn.value, seconds=seconds.value))

        self._button("Start moving", start)


class Record(Step):
    name, title, scene = "Record", "Record a take", "bodies"
    text = "A take holds every blob and IMU sample, so it can be replayed, tracked again, or exported to C3D."
    acted = "The tool circles behind a screen. The take goes to the folder that the demo was started in."

    @property
    def done(self) -> bool:
        return self._recording.made_one

    def update(self) -> None:
        self._recording.update()

    def _add_controls(self) -> None:
        self._recording = Recording(self._session)


class Stream(Step):
    name, title, scene = "Stream", "Stream the poses", "bodies"
    text = "Choose the protocol that your program speaks. To keep a stream, list its address in rig.toml."
    acted = "The streams are real, so your own program can connect."

    @property
    def done(self) -> bool:
        return any(not each.url.startswith("glowtrack:") for each in self._session.host.status.streams)

    def update(self) -> None:
        self._streams.update()

    def _add_controls(self) -> None:
        self._streams = Streams(self._session)


STEPS: tuple[type[Step], ...] = (Nodes, Masks, Wand, Floor, MakeBody, Imu, MakePerson, Record, Stream)

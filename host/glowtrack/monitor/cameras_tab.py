"""One camera's picture, figures and settings, and every node's health."""

import time
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from glowtrack.monitor import health, markup
from glowtrack.monitor.markup import figure
from glowtrack.monitor.pictures import camera_picture, png_address
from glowtrack.monitor.session import NONE, Outcome, Session, offer, put
from glowtrack.rig.model import Camera
from glowtrack_edge.blobs import BACKGROUNDS
from glowtrack_edge.calls import Message
from glowtrack_edge.preview import decode_preview
from glowtrack_edge.settings import RANGES

TYPING_S = 0.6  # a setting is sent once it has rested this long
ECHO_S = 3.0  # and is the user's, not the node's last report, for this long
FOCUS = "Aim so that the volume fills the picture. Focus on a far marker until the blob size is least."


class CamerasTab:
    def __init__(self, session: Session) -> None:
        self._session, gui = session, session.gui
        self._chosen = gui.add_dropdown("Camera", [NONE])
        self._picture, self._figures = gui.add_html(""), gui.add_html("")
        self._preview = ("", "")  # whose, and its address
        self._previewing: Future[Message] | None = None
        self._edits: dict[tuple[str, str], float | str] = {}  # by camera and setting
        self._edited_s = -ECHO_S
        lowest, highest = RANGES["threshold"]
        with gui.add_folder(None) as self._controls:
            self._outcome = outcome = Outcome(gui)
            self._previewed = gui.add_checkbox("Preview", False, hint="The camera's picture, for aiming and focusing")
            self._settings: dict[str, Any] = {
                "exposure_us": gui.add_number("Exposure, µs", 1000, step=50),
                "gain": gui.add_number("Gain", 1.0, step=0.1),
                "threshold": gui.add_slider("Threshold", int(lowest), int(highest), 1, 40),
                "background": gui.add_dropdown("Background", BACKGROUNDS, hint="Choose local in daylight"),
            }
            session.button("Find the threshold", self._find_threshold, outcome, quiet=True)
            session.button("Give all cameras these settings", self._copy_settings, outcome, quiet=True)
        for key, control in self._settings.items():
            session.on_edit(control, partial(self._edit, key))
        session.on_edit(self._chosen, self._choose)
        self._nodes = gui.add_html("")

    def draw(self) -> None:
        if not (camera := self._camera()):
            self._picture.content = markup.block("No camera has joined yet.")
            return
        frame = self._session.view.frame(camera)
        preview = self._preview[1] if self._previewed.value and self._preview[0] == camera.name else ""
        caption = f"{camera.width} x {camera.height}, masks: {len(camera.masks)}"
        self._picture.content = markup.block(
            camera_picture(camera, frame, caption, preview=preview), markup.tag("small", FOCUS) if preview else ""
        )

    def update(self) -> None:
        session = self._session
        offer(self._chosen, [camera.name for camera in session.view.rig.cameras])
        camera = self._camera()
        node = health.node_named(session, camera.name) if camera else None
        self._figures.content = self._described(camera) if camera else ""
        self._controls.visible = bool(node and node.width)
        notes = (markup.note("warn", text) for text in health.troubles(session))
        tables = markup.paragraphs(health.calibration_table(session), health.node_table(session))
        self._nodes.content = markup.block(tables, *notes)
        rested_s = time.monotonic() - self._edited_s
        while self._edits and rested_s > TYPING_S:
            (name, key), value = self._edits.popitem()
            session.ask("configure", self._outcome, lambda _: self._outcome.show(), node=name, settings={key: value})
        if not node or not node.width:
            return
        for key, control in self._settings.items() if rested_s > ECHO_S else ():
            put(control, BACKGROUNDS[0] if getattr(node, key) is None else getattr(node, key))
        if self._previewed.value and (self._previewing is None or self._previewing.done()):
            self._previewing = session.ask("preview", self._outcome, partial(self._keep, node.name), node=node.name)

    def _camera(self) -> Camera | None:
        return next((each for each in self._session.view.rig.cameras if each.name == self._chosen.value), None)

    def _described(self, camera: Camera) -> str:
        view = self._session.view
        frame, seen = view.frame(camera), view.sighting(camera)
        areas = frame.area_px if frame and frame.area_px is not None else np.empty(0)
        figures = {
            "blobs": figure(len(frame.xy_px) if frame else None, "{:.0f}"),
            "blob size": figure(2 * np.sqrt(np.median(areas) / np.pi) if len(areas) else None, "{:.1f} px"),
            "residual": figure(seen.residual_px if seen else None, "{:.2f} px"),
            "calibration": view.state(camera),
        }
        if node := health.node_named(self._session, camera.name):
            figures["rate"], figures["loss"] = figure(node.fps, "{:.0f} Hz"), figure(node.loss, "{:.1f} %", 100)
            figures["clock error"] = figure(node.clock_error_s, "{:.2f} ms", 1e3)
            figures["heat"] = figure(node.temperature_c, "{:.0f} °C")
        return markup.block(markup.tiles(figures), health.residual_plot(self._session, camera))

    def _choose(self, _: str) -> None:
        self._edited_s = -ECHO_S
        self._outcome.show()

    def _edit(self, key: str, value: float | str) -> None:
        self._edits[self._chosen.value, key], self._edited_s = value, time.monotonic()

    def _keep(self, name: str, reply: Message) -> None:
        self._preview = name, png_address(decode_preview(reply))

    def _find_threshold(self) -> None:
        def found(reply: Message) -> None:
            self._outcome.succeed(f"The threshold is now {reply['threshold']}.")

        self._session.ask("auto_threshold", self._outcome, found, node=self._chosen.value)

    def _copy_settings(self) -> None:
        settings = {key: control.value for key, control in self._settings.items()}
        names = [node.name for node in self._session.host.health().nodes if node.width]
        waiting = set(names)

        def taken(name: str, _: Message) -> None:
            waiting.remove(name)
            if not waiting:
                self._outcome.succeed(f"All {len(names)} cameras have these settings.")

        for name in names:
            self._session.ask("configure", self._outcome, partial(taken, name), node=name, settings=settings)

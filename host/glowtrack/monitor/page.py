"""Puts the page together, and keeps it current."""

import time
from collections.abc import Callable
from pathlib import Path

from glowtrack.monitor import health, markup
from glowtrack.monitor.bodies_tab import BodiesTab
from glowtrack.monitor.cameras_tab import CamerasTab
from glowtrack.monitor.editors import BodyEditor, CameraEditor, Verifier
from glowtrack.monitor.guide.guide import Guide
from glowtrack.monitor.history_bar import HistoryBar
from glowtrack.monitor.motion import Motion
from glowtrack.monitor.outputs import Recording, Streams
from glowtrack.monitor.pictures import camera_picture
from glowtrack.monitor.room import Room
from glowtrack.monitor.session import Session
from glowtrack.monitor.transport import Transport

PANEL_PX = 372
MOTION_S, PICTURES_S, WORDS_S = 1 / 40, 1 / 10, 1 / 4
BUSY_SHARE = 0.15  # of the time, at most, for each of the three: a large rig is drawn less often
MOST_IN_STRIP = 8


class Page:
    """`cameras` is the file that a replay was given in place of its take's own."""

    def __init__(self, session: Session, cameras: Path | None) -> None:
        self._session, gui = session, session.gui
        while not session.host.status.t_ns and not session.host.rig.cameras:
            session.poll(0.05)
        gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False, brand_color=markup.BRAND)
        gui.main_panel.dock_right()
        gui.main_panel.set_width(PANEL_PX)
        gui.add_html(markup.STYLE)
        self._room, self._motion = Room(session), Motion(session.server.scene, session.view)
        self._summary, self._strip = gui.add_html(""), gui.add_html("")
        self._pictures: list[Callable[[], None]] = [self._draw_strip]
        self._words: list[Callable[[], None]] = [session.play, self._room.update, self._write_summary]
        if session.command == "replay":
            self._pictures.append(Transport(session, cameras).update)
        if session.live:
            self._words.append(HistoryBar(session).update)
        self._add_tabs()
        self._due_s = {MOTION_S: 0.0, PICTURES_S: 0.0, WORDS_S: 0.0}

    def turn(self) -> None:
        session = self._session
        session.poll(0.05)
        if not session.server.get_clients():
            return
        for period_s, parts in ((WORDS_S, self._words), (PICTURES_S, self._pictures), (MOTION_S, [self._draw_motion])):
            if (now_s := time.monotonic()) >= self._due_s[period_s]:
                before_s = time.thread_time()
                with session.server.atomic():
                    for part in parts:
                        part()
                self._due_s[period_s] = now_s + max(period_s, (time.thread_time() - before_s) / BUSY_SHARE)

    def _add_tabs(self) -> None:
        """A page opens on its first tab, so Set up leads while the rig has no body."""
        session, gui = self._session, self._session.gui
        names = ["Bodies", *["Cameras"] * (session.command != "follow"), "Output"]
        if session.live:
            names.insert(2 if session.view.rig.posed else 0, "Set up")
        group = gui.add_tab_group()
        tabs = {name: group.add_tab(name) for name in names}
        with tabs["Bodies"]:
            self._bodies = BodiesTab(session, self._room)
            self._words.append(self._bodies.update)
            if session.live:
                self._words.append(BodyEditor(session).update)
        if "Cameras" in tabs:
            with tabs["Cameras"]:
                cameras = CamerasTab(session)
                self._words.append(cameras.update)
                self._pictures.append(cameras.draw)
                if session.live:
                    self._words += [CameraEditor(session).update, Verifier(session).update]
        with tabs["Output"]:
            if session.live:
                self._words.append(Recording(session).update)
                gui.add_divider()
            self._words.append(Streams(session).update)
        if "Set up" in tabs:
            with tabs["Set up"]:
                self._words.append(Guide(session, self._room).update)

    def _draw_motion(self) -> None:
        scale_m = self._room.radius_m / (1 if self._room.close_up is None else 5)
        self._motion.draw(scale_m, self._bodies.rays.value, self._bodies.trails.value)

    def _draw_strip(self) -> None:
        session = self._session
        cameras = session.view.rig.cameras[:MOST_IN_STRIP] if self._bodies.strip.value else ()
        pictures = (
            camera_picture(each, session.view.frame(each), health.named(session, each.name)) for each in cameras
        )
        self._strip.content = markup.block(*pictures, kind="gt-strip")

    def _write_summary(self) -> None:
        self._summary.content = health.summary(self._session) + health.alerts(self._session)

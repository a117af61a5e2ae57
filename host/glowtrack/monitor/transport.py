"""A replay's pause button and time slider."""

import math
import threading
import time
from concurrent.futures import Future
from pathlib import Path

from glowtrack.live.playback import elapsed_s
from glowtrack.monitor import markup
from glowtrack.monitor.session import Outcome, Session, put
from glowtrack.takes.take import read_take
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError

DRAG_S = 0.7  # the slider is the user's for this long after they move it


class Transport:
    def __init__(self, session: Session, cameras: Path | None) -> None:
        self._session, gui = session, session.gui
        self._state = gui.add_html("")
        self._slider = gui.add_slider("Time, s", 0.0, 0.01, 0.01, 0.0)
        self._outcome = Outcome(gui)
        self._button = session.button("Pause", self._toggle)
        self._standing = self._ended = False
        self._length_s, self._dragged_s = 0.0, -DRAG_S
        self._sought_s: float | None = None
        self._put_s: float | None = None  # written only once, or it could replace an edit that has yet to be read
        self._asked: Future[Message] | None = None
        session.on_edit(self._slider, self._drag)
        threading.Thread(target=self._measure, args=[cameras], daemon=True).start()

    def update(self) -> None:
        self._slider.max = max(0.01, math.ceil(self._length_s * 100) / 100)
        if self._asked and not self._asked.done():
            return
        if self._sought_s is None:
            self._ask("position")
        else:
            self._ask("seek", time_s=min(max(self._sought_s, 0), self._length_s))
            self._sought_s = None

    def _measure(self, cameras: Path | None) -> None:
        """Reads the take to its end, on a thread of its own. The slider grows meanwhile."""
        try:
            for time_s in elapsed_s(read_take(self._session.path, cameras)):
                self._length_s = time_s
        except (GlowtrackError, OSError) as error:
            self._outcome.fail(error)

    def _drag(self, time_s: float) -> None:
        self._sought_s, self._dragged_s, self._put_s = time_s, time.monotonic(), None

    def _toggle(self) -> None:
        if self._ended:
            self._ask("seek", time_s=0)
        self._ask("resume" if self._standing else "pause")

    def _ask(self, do: str, **arguments: float) -> None:
        self._asked = self._session.ask(do, self._outcome, self._show, **arguments)

    def _show(self, reply: Message) -> None:
        self._ended, self._standing = reply["ended"], reply["paused"] or reply["ended"]
        self._button.label = "Play again" if self._ended else "Play" if self._standing else "Pause"
        time_s = min(max(reply["time_s"], 0), self._slider.max)
        self._state.content = markup.block(f"{self._session.path.name}: {time_s:.2f} of {self._slider.max:.2f} s")
        if time.monotonic() - self._dragged_s > DRAG_S and self._sought_s is None and time_s != self._put_s:
            self._put_s = time_s
            put(self._slider, round(time_s, 2))

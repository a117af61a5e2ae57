"""Undo and redo, above the tabs. Each button names its step."""

import time
from collections.abc import Callable
from pathlib import Path

from glowtrack.calibration import history
from glowtrack.calibration.journal import Step
from glowtrack.monitor.session import Outcome, Session
from glowtrack_edge.errors import GlowtrackError

LOOK_S, SAID_S = 1.0, 10.0


class HistoryBar:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._undo, self._redo = (
            session.gui.add_button(verb, color="gray", visible=False) for verb in ("Undo", "Redo")
        )
        self._outcome = outcome = Outcome(session.gui)  # below the buttons, so that they stay under the pointer
        self._undo.on_click(lambda _: session.later(lambda: self._go(history.undo, "Undone"), outcome))
        self._redo.on_click(lambda _: session.later(lambda: self._go(history.redo, "Redone"), outcome))
        self._looked_s = self._said_s = -SAID_S
        self._rig = session.view.rig

    def update(self) -> None:
        session, now_s = self._session, time.monotonic()
        self._undo.disabled = self._redo.disabled = session.working
        if now_s - self._looked_s < LOOK_S and session.view.rig is self._rig:
            return
        self._looked_s, self._rig = now_s, session.view.rig
        if now_s - self._said_s > SAID_S:
            self._outcome.show()
        try:
            done, undone = history.steps(session.path)
        except (GlowtrackError, OSError) as error:
            done, undone = [], []
            self._outcome.fail(error)
        session.undoable = [step.name for step in done]
        for button, verb, steps in ((self._undo, "Undo", done), (self._redo, "Redo", undone)):
            button.visible = bool(steps)
            button.label = f"{verb}: {steps[-1].name}" if steps else verb

    def _go(self, way: Callable[[Path], Step], verb: str) -> None:
        self._said_s, self._looked_s = time.monotonic(), -LOOK_S
        self._session.check_idle()
        self._outcome.succeed(f"{verb}: {way(self._session.path).name}.")
        for follow in self._session.on_history:
            follow()

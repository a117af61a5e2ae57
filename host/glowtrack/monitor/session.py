"""What the parts of the page share. One thread owns it, the page and the host's client; viser's threads only queue."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import viser

from glowtrack.live.local.client import HostClient
from glowtrack.monitor import markup
from glowtrack.monitor.view import View
from glowtrack.tracking.notices import UNKNOWN
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError

NONE = "(none)"


class Outcome:
    """A place on the page for what came of the user's last action."""

    def __init__(self, gui: viser.GuiApi) -> None:
        self._html = gui.add_html("")

    def show(self, *parts: str) -> None:
        self._html.content = markup.block(*parts)

    def succeed(self, *texts: str) -> None:
        self.show(markup.note("good", *texts))

    def fail(self, error: BaseException) -> None:
        self.show(markup.note("bad", f"Not done: {error}"))


class Session:
    """`command` is the one that the host runs, and `path` its rig folder or take."""

    def __init__(self, server: viser.ViserServer, host: HostClient, key: bytes, command: str, path: Path) -> None:
        self.server, self.gui, self.host, self.key = server, server.gui, host, key
        self.command, self.path = command, path
        self.live = command in ("serve", "demo")
        self.view = View()
        self.scene: str | None = None  # the demo's
        self.undoable: list[str] = []  # the names of the steps in the rig's history
        self.on_history: list[Callable[[], None]] = []  # called after an undo or a redo
        self.working = False  # a job has the rig, and will save over any change
        self._actions: queue.SimpleQueue[tuple[Callable[[], object], Outcome | None]] = queue.SimpleQueue()

    def poll(self, timeout_s: float) -> None:
        events = self.host.poll(timeout_s)
        notices = [self.host.notices.popleft() for _ in range(len(self.host.notices))]
        if self.live:  # a live rig takes in every camera, so this is only ever of frames that a rename overtook
            notices = [notice for notice in notices if notice.kind != UNKNOWN.kind]
        self.view.update(self.host.rig, self.host.step, events, notices)
        while not self._actions.empty():
            action, outcome = self._actions.get()
            try:
                action()
            except (GlowtrackError, OSError) as error:
                if outcome is None:
                    raise
                outcome.fail(error)

    def check_idle(self) -> None:
        if self.working:
            raise GlowtrackError("a capture is running. Wait for it, or cancel it.")

    def later(self, action: Callable[[], object], outcome: Outcome | None = None) -> None:
        """For any thread."""
        self._actions.put((action, outcome))

    def button(
        self, label: str, action: Callable[[], object], outcome: Outcome | None = None, quiet: bool = False
    ) -> viser.GuiButtonHandle:
        button = self.gui.add_button(label, color="gray" if quiet else None)
        button.on_click(lambda _: self.later(action, outcome))
        return button

    def on_edit(self, control: Any, action: Callable[[Any], object]) -> None:
        """Gives `action` each value that a user, and not this program, puts into the control."""

        def edited(event: viser.GuiEvent[Any]) -> None:
            if event.client is not None:
                value = control.value
                self.later(lambda: action(value))

        control.on_update(edited)

    def ask(self, do: str, outcome: Outcome, then: Callable[[Message], object], **arguments: Any) -> "Future[Message]":
        def answered(reply: "Future[Message]") -> None:
            if error := reply.exception():
                outcome.fail(error)
            else:
                self.later(lambda: then(reply.result()), outcome)

        asked = self.host.ask(do, **arguments)
        asked.add_done_callback(answered)
        return asked

    def play(self, scene: str | None = None) -> None:
        """Has the demo show a scene, or without one learns which it shows."""
        if self.command == "demo" and (scene is None or scene != self.scene):
            self.scene = scene or self.scene
            self.host.ask("play", scene=scene).add_done_callback(self._playing)

    def _playing(self, reply: "Future[Message]") -> None:
        if not reply.exception():
            self.scene = reply.result()["scene"]


def put(control: Any, value: object) -> None:
    """Sets a control's value, which viser's type hints take for read-only."""
    if control.value != value:
        control.value = value


def offer(dropdown: "viser.GuiDropdownHandle[str]", options: Sequence[str]) -> None:
    """viser wants at least one option, and sends them again at each assignment."""
    if (wanted := tuple(options) or (NONE,)) != dropdown.options:
        dropdown.options = wanted

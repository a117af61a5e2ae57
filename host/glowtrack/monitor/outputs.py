"""The controls for recording and for streams."""

import time
from pathlib import Path

from glowtrack.monitor import markup
from glowtrack.monitor.session import NONE, Outcome, Session, offer, put
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError

TAKES = "takes"
SENDING = ("ok", "warning")
PROTOCOLS = {
    "VRPN": "vrpn://127.0.0.1:3883",
    "NatNet": "natnet://127.0.0.1:1510",
    "ROS 2": "ros2://",
    "MAVLink": "mavlink://127.0.0.1:14550",
    "OSC": "osc://127.0.0.1:9000",
    "VMC": "vmc://127.0.0.1:39539",
    "OpenIGTLink": "igtl://127.0.0.1:18944",
    "opentrack": "opentrack://127.0.0.1:4242",
}


def take_name(typed: str) -> str:
    """A page names a file, never a folder."""
    name = typed.strip().removesuffix(".mcap") or time.strftime("take-%Y%m%d-%H%M%S")
    if name.startswith(".") or not name.isprintable() or {"/", "\\"} & set(name) or len(name.encode()) > 200:
        raise GlowtrackError(f"{typed!r} cannot name a take. Use a short name with no slash and no dot at its start.")
    return f"{name}.mcap"


class Recording:
    def __init__(self, session: Session) -> None:
        self._session, gui = session, session.gui
        self._name = gui.add_text("Take", "", hint="Left empty, it is named by the date and time")
        self._outcome = Outcome(gui)
        self._start = session.button("Start recording", self._record, self._outcome)
        self._stop = gui.add_button("Stop recording", color="red", visible=False)
        self._stop.on_click(lambda _: session.later(lambda: session.ask("stop_recording", self._outcome, self._saved)))
        self._state = gui.add_html("")
        self.made_one = False
        self._most_cameras = 2

    def update(self) -> None:
        status = self._session.host.status.recording
        running = status if status and not status.fault else None
        self._most_cameras = max(self._most_cameras, self._tracking()) if running else self._most_cameras
        self._start.visible, self._stop.visible = not running, bool(running)
        self._state.content = markup.block(f"{running.size_bytes / 1e6:.1f} MB in {running.path}" if running else "")

    def _record(self) -> None:
        # The demo's rig folder goes when the demo ends, so its takes go to the folder that it was started in.
        path = Path(take_name(self._name.value))
        if not any(node.width and node.state in (*SENDING, "syncing") for node in self._session.host.health().nodes):
            raise GlowtrackError("no camera is sending, so there is nothing to record. The Cameras tab says why.")
        if self._session.command != "demo":
            path = self._session.path / TAKES / path
            path.parent.mkdir(exist_ok=True)
        self._most_cameras = self._tracking()
        self._session.ask("record", self._outcome, lambda _: self._outcome.show(self._lack()), path=str(path))

    def _tracking(self) -> int:
        """How many calibrated cameras are sending."""
        return sum(bool(node.calibrated) for node in self._session.host.health().nodes if node.state in SENDING)

    def _lack(self) -> str:
        if self._most_cameras > 1:
            return ""
        how_many = "Only one calibrated camera" if self._most_cameras else "No calibrated camera"
        return markup.note("warn", f"{how_many} was online, so this take gives no markers until it is calibrated.")

    def _saved(self, reply: Message) -> None:
        if reply["fault"]:
            raise GlowtrackError(reply["fault"])
        self.made_one = True
        saved = f"Saved {reply['path']}, {reply['size_bytes'] / 1e6:.1f} MB."
        self._outcome.show(markup.note("good" if self._most_cameras > 1 else "warn", saved), self._lack())


class Streams:
    def __init__(self, session: Session) -> None:
        self._session, gui = session, session.gui
        protocol = gui.add_dropdown("Protocol", list(PROTOCOLS))
        self._url = gui.add_text("Address", PROTOCOLS[protocol.value], hint="Options follow it, such as ?body=drone")
        session.on_edit(protocol, lambda name: put(self._url, PROTOCOLS[name]))
        self._outcome = Outcome(gui)
        session.button("Open the stream", self._open, self._outcome)
        self._table = gui.add_html("")
        self._chosen = gui.add_dropdown("Stream", [NONE])
        self._close = session.button("Close this stream", self._shut, self._outcome, quiet=True)

    def update(self) -> None:
        streams = self._session.host.status.streams
        rows = [(markup.wrapping(each.url), str(each.port), markup.figure(each.clients, "{:.0f}")) for each in streams]
        self._table.content = markup.block(markup.table(("open streams", "port", "clients"), rows) if rows else "")
        offer(self._chosen, [each.url for each in reversed(streams)])
        self._chosen.visible = self._close.visible = bool(streams)

    def _open(self) -> None:
        def opened(reply: Message) -> None:
            self._outcome.succeed(f"It is open, on port {reply['port']}, until the host ends.")

        self._session.ask("stream", self._outcome, opened, url=self._url.value.strip())

    def _shut(self) -> None:
        self._session.ask("stop_stream", self._outcome, lambda _: self._outcome.show(), url=self._chosen.value)

"""Writing an MCAP recording: the rig, every event in the order that it was fed, and a view for Foxglove."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import IO

import msgspec

from glowtrack.rig.model import Rig
from glowtrack.takes.foxglove import VIEW_TOPICS, Scene, ScenePicker, Shown, View, json_schema
from glowtrack.takes.mcap_writer import McapWriter
from glowtrack.takes.messages import EVENT_TOPICS, encode
from glowtrack.tracking.events import Event, ImuSamples, RigChange
from glowtrack.tracking.results import Step


class RecordingWriter:
    """Writes in the caller's own time; a live host uses a `Recorder`. The caller closes the file.

    `folder` is where the index waits until the end.
    """

    def __init__(self, file: IO[bytes], rig: Rig, folder: Path | None = None) -> None:
        self._first_rig: Rig | None = rig  # held until an event tells the time, so the timeline does not begin at 0
        self._count = self._latest_ns = 0
        self._picker, self._view = ScenePicker(), View()
        self._writer = McapWriter(file, f"glowtrack {version('glowtrack')}", folder)
        self._channels: dict[str, int] = {}
        schemas: dict[str, int] = {}
        for topic in (*EVENT_TOPICS, *VIEW_TOPICS):
            if topic.schema not in schemas:
                schema = {"title": topic.schema, **json_schema(msgspec.inspect.type_info(topic.kind))}
                schemas[topic.schema] = self._writer.add_schema(topic.schema, json.dumps(schema).encode())
            self._channels[topic.name] = self._writer.add_channel(topic.name, schemas[topic.schema])

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    def add(self, event: Event, steps: Sequence[Step] = ()) -> None:
        if not isinstance(event, ImuSamples):
            self._latest_ns = int(event.t_ns)
        elif len(event.t_ns):
            self._latest_ns = int(event.t_ns[-1])
        self._begin()
        topic, data = encode(event)
        # One count runs through all the event topics, so that a reader can tell when some are missing.
        self._write(topic, self._latest_ns, data, self._count % 2**32)
        self._count += 1
        if isinstance(event, RigChange):
            self._write_view(self._view.cameras(self._latest_ns, event.rig))
        self.add_steps(steps)

    def add_steps(self, steps: Sequence[Step]) -> None:
        for scene in self._picker.pick(steps):
            self.show(scene)

    def show(self, scene: Scene) -> None:
        self._write_view(self._view.scene(scene))

    def flush(self) -> None:
        """Ends the chunk, after which all that was added survives this process."""
        self._writer.flush()

    def finish(self) -> None:
        """Writes the index."""
        self._begin()
        self._writer.finish()

    def _begin(self) -> None:
        if self._first_rig is not None:
            rig, self._first_rig = self._first_rig, None
            self.add(RigChange(self._latest_ns, rig))

    def _write_view(self, shown: Shown) -> None:
        for topic, t_ns, message in shown:
            self._write(topic, t_ns, msgspec.json.encode(message))

    def _write(self, topic: str, t_ns: int, data: bytes, sequence: int = 0) -> None:
        t_ns = max(t_ns, 0)  # MCAP's times have no sign
        self._writer.add_message(self._channels[topic], t_ns, data, sequence)

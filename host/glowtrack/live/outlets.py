"""The open streams. All methods are for the tracking thread."""

import logging
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from glowtrack.live.status import StreamStatus
from glowtrack.rig.model import Body
from glowtrack.streams.base import Moment, Stream
from glowtrack.streams.registry import open_stream
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")


class Outlets:
    def __init__(self, bodies: Sequence[Body]) -> None:
        self._bodies = bodies
        self._streams: dict[str, Stream] = {}
        self._opening: dict[str, tuple[Future[Stream], Future[Message]]] = {}
        self._opener = ThreadPoolExecutor(1, "streams")

    def open(self, url: str) -> None:
        """For the start: a name look-up or a protocol's library can take seconds."""
        if url not in self._streams:
            self._adopt(url, open_stream(url, self._bodies))

    def open_later(self, url: str) -> "Future[Message]":
        """Opens it on another thread. The reply has its port."""
        if url in self._streams or url in self._opening:
            raise GlowtrackError(f"stream {url}: it is open already.")
        self._opening[url] = self._opener.submit(open_stream, url, self._bodies), Future()
        return self._opening[url][1]

    def shut(self, url: str) -> None:
        if url not in self._streams:
            raise GlowtrackError(f"stream {url}: it is not open. These are: {', '.join(self._streams) or 'none'}.")
        self._streams.pop(url).close()
        log.info("Closed the stream %s.", url)

    def follow(self, before: Iterable[str], after: Iterable[str]) -> None:
        """Follows a change of the streams in rig.toml."""
        before, after = set(before), set(after)
        for url in (before - after) & self._streams.keys():
            self.shut(url)
        for url in after - before - self._streams.keys() - self._opening.keys():
            self.open_later(url)

    def set_bodies(self, bodies: Sequence[Body]) -> None:
        if bodies != self._bodies:
            self._bodies = bodies
            self._each(lambda stream: stream.set_bodies(bodies))

    def publish(self, moment: Moment, with_points: bool) -> None:
        """To the streams that carry points, or to the others."""
        for url, stream in list(self._streams.items()):
            if with_points == stream.WITH_POINTS:
                try:
                    stream.publish(moment)
                except Exception:
                    self._fail(url)

    def service(self) -> None:
        self._each(lambda stream: stream.service())
        for url in [url for url, (opened, _) in self._opening.items() if opened.done()]:
            opened, reply = self._opening.pop(url)
            if error := opened.exception():
                log.error("%s", error)
                reply.set_exception(error)
            else:
                self._adopt(url, opened.result())
                opened.result().set_bodies(self._bodies)
                reply.set_result({"port": opened.result().port})

    def status(self) -> tuple[StreamStatus, ...]:
        return tuple(StreamStatus(url, stream.port, stream.clients) for url, stream in self._streams.items())

    def close(self) -> None:
        self._opener.shutdown()
        late = [opened.result() for opened, _ in self._opening.values() if not opened.exception()]
        for stream in (*self._streams.values(), *late):
            stream.close()

    def _adopt(self, url: str, stream: Stream) -> None:
        self._streams[url] = stream
        log.info("Streaming %s.", stream.address)

    def _each(self, work: Callable[[Stream], None]) -> None:
        for url, stream in list(self._streams.items()):
            try:
                work(stream)
            except Exception:
                self._fail(url)

    def _fail(self, url: str) -> None:
        """Tracking, the recording and the other streams matter more than this one."""
        log.exception("The stream %s has failed, and is closed. Please report this.", url)
        self._streams.pop(url).close()

"""What a node does for the host's calls. They run on a thread of their own, which may wait for the capture loop."""

import concurrent.futures
from collections.abc import Callable
from typing import TypeVar

from glowtrack_edge.calls import Message
from glowtrack_edge.cameras.base import CameraMode, Image
from glowtrack_edge.capture import CaptureLoop
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.picture import HeldPicture
from glowtrack_edge.preview import encode_preview
from glowtrack_edge.settings import RANGES, CameraSettings

T = TypeVar("T")

PATIENCE_S = 4.5  # less than the host's, so that it learns the cause


class CameraCommands:
    def __init__(self, loop: CaptureLoop, name: str) -> None:
        self._loop, self._name = loop, name
        self._own_settings = loop.settings  # the node file's
        self._picture = HeldPicture(self._frame)

    def carry_out(self, request: Message) -> Message:
        do, values = request.get("do"), request.get("settings")
        if do in ("set", "change") and isinstance(values, dict):
            settings = (self._own_settings if do == "set" else self._loop.settings).changed(values, self._name)
            # A host of revision 1 expects only numbers, and never asks for a background.
            return self._apply(settings) | ({"background": settings.background} if "background" in values else {})
        if do == "preview":
            image, mode = self._frame()
            return encode_preview(image, mode.full_scale)
        if do == "picture":
            return self._picture.strip(request.get("row"))
        if do == "auto_threshold":
            return self._auto_threshold()
        raise GlowtrackError(f"The node {self._name} does not know the request {do!r}. Update glowtrack on it.")

    def _apply(self, settings: CameraSettings) -> Message:
        if settings != self._loop.settings:
            self._errand(lambda _: self._loop.apply(settings))
        applied = {key: getattr(settings, key) for key in RANGES}
        status = self._loop.status
        return applied | ({"exposure_us": status.exposure_us, "gain": status.gain} if status.width else {})

    def _auto_threshold(self) -> Message:
        """The highest that a few frames suggest, since a lamp may flicker."""
        frames = ((image, mode.full_scale) for image, mode in (self._frame() for _ in range(3)))
        threshold = max(self._loop.detector.suggest_threshold(image, top) * 255 / top for image, top in frames)
        if threshold >= RANGES["threshold"][1]:
            raise GlowtrackError(f"{self._name} sees too much light for any threshold. Lower its exposure or its gain.")
        return self._apply(self._loop.settings.changed({"threshold": max(round(threshold), 1)}, self._name))

    def _frame(self) -> tuple[Image, CameraMode]:
        """A copy of the next frame, and its mode."""
        image = self._errand(lambda image: None if image is None else image.copy())
        if image is None or self._loop.mode is None:
            raise GlowtrackError(f"{self._name}: {self._loop.status.problem}")
        return image, self._loop.mode

    def _errand(self, work: Callable[[Image | None], T]) -> T:
        try:
            return self._loop.errand(work).result(PATIENCE_S)
        except concurrent.futures.TimeoutError:
            raise GlowtrackError(f"The camera of {self._name} gives no frames. Check its cable and trigger.") from None

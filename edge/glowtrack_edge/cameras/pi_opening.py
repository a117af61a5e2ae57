"""Opens a camera through picamera2 so that a failure leaves nothing behind, since a node tries again every second."""

import os
from contextlib import suppress
from typing import Any


def is_fitted(picamera2: Any, index: int) -> bool:
    """Up to picamera2 0.3.36, opening an absent camera raises IndexError. Asking starts libcamera."""
    kind = picamera2.Picamera2
    if index >= len(kind.global_camera_info()):
        with suppress(AttributeError):
            kind._cm.reset()  # the list dates from libcamera's start, which may have been before the sensor's
    return index < len(kind.global_camera_info())


def open_camera(picamera2: Any, index: int, tuning_file: str | None) -> Any:
    """In two steps, because a constructor that fails keeps its pipe open, and perhaps the camera too."""
    camera = picamera2.Picamera2.__new__(picamera2.Picamera2)
    try:
        camera.__init__(index, tuning=tuning_file)
    except Exception:
        with suppress(Exception):  # it releases the camera first, and then trips over what was never set up
            camera.close()
        camera.is_open = False
        with suppress(AttributeError):
            if not camera.notifymeread.closed:
                camera.notifymeread.close()
                os.close(camera.notifyme_w)
        raise
    return camera

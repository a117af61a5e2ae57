"""Runs inside the guest of tests/guest.py: drives the real libraries through our drivers, and writes what it saw."""

import contextlib
import dataclasses
import gc
import io
import json
import os
import sys
import threading
import time
import traceback
from pathlib import Path
from unittest.mock import MagicMock, patch

import numpy as np

from glowtrack_edge import BlobDetector
from glowtrack_edge.cameras.argus import ArgusCamera, ArgusOptions
from glowtrack_edge.cameras.base import CameraStalled, Exposure
from glowtrack_edge.cameras.frame_clock import TRIAL_FRAMES
from glowtrack_edge.cameras.picamera import PiCamera, PiOptions
from glowtrack_edge.cameras.v4l2 import V4l2Camera, V4l2Options
from glowtrack_edge.capture import CaptureLoop
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imus.i2c import I2cImu, I2cOptions
from glowtrack_edge.selftest import selftest
from glowtrack_edge.settings import CameraSettings

PICAMERA2 = ("0.3.31", "0.3.36", "0.3.38")  # Bookworm's, the last to raise IndexError without a camera, and Trixie's
MARKER_PX = (200.25, 100.5)
EXPOSURE = Exposure(1000, 2.0)
PATIENCE_S = 60


def marker(width, height):
    y, x = np.mgrid[:height, :width]
    return (255 * np.exp(-((x - MARKER_PX[0]) ** 2 + (y - MARKER_PX[1]) ** 2) / 18)).astype(np.uint8)


def look(camera, count=4):
    frames = []
    for _ in range(count):
        with camera.capture(PATIENCE_S) as capture:
            now_ns = time.monotonic_ns()
            frames.append({"t_ns": capture.t_ns, "now_ns": now_ns, "sequence": capture.sequence})
            frames[-1] |= describe(capture.image)
    return frames


def describe(image):
    return {
        "shape": image.shape,
        "dtype": str(image.dtype),
        "copied": bool(image.flags.owndata),
        "blobs": BlobDetector().detect(image)[["x", "y"]][:3].tolist(),
        "row": image[image.shape[0] - 1, image.shape[1] // 16 :: image.shape[1] // 8].tolist(),
    }


def session(camera):
    try:
        return {"mode": dataclasses.asdict(camera.start(EXPOSURE)), "frames": look(camera)}
    finally:
        camera.stop()


def starve(camera):
    for _ in range(20):
        with camera.capture(0.5):
            pass


def refusal(call):
    try:
        call()
    except (GlowtrackError, CameraStalled) as error:
        return f"{type(error).__name__}: {error}"
    return "accepted"


def wait_for(condition):
    end_s = time.monotonic() + PATIENCE_S
    while not (found := condition()) and time.monotonic() < end_s:
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def running(camera):
    """The node's capture loop on a thread, and the packets that it sends."""
    packets, stopping = [], threading.Event()
    loop = CaptureLoop(camera, CameraSettings(), lambda _, body: packets.append(body), lambda: None)
    thread = threading.Thread(target=loop.run, args=[stopping])
    thread.start()
    try:
        wait_for(lambda: packets)
        yield loop, packets
    finally:
        stopping.set()
        thread.join()


def self_test(camera):
    """Nothing listens on the guest's own loopback, so the link must fail."""
    Path("/tmp/rig.key").write_text("00" * 32)
    Path("/tmp/node.toml").write_text(f'host = "127.0.0.1"\ncamera = {{{camera}}}')
    with contextlib.redirect_stdout(io.StringIO()) as report:
        selftest(Path("/tmp/node.toml"), 1)
    return report.getvalue()


def picamera2():
    from PIL import Image

    Path("/tmp/scene").mkdir()
    Image.fromarray(marker(640, 400)).save("/tmp/scene/0.jpg", quality=100)
    sys.modules["pykms"] = MagicMock()  # for previews on a screen; picamera2 always imports it
    seen = {release: picamera2_release(release) for release in PICAMERA2}
    seen["libcamera"] = str(sys.modules["libcamera"].CameraManager.version)
    seen["wrong_sensor"] = refusal(lambda: session(PiCamera(PiOptions(sensor="ov9281"))))
    seen["absent"] = refusal(lambda: session(PiCamera(PiOptions(index=3))))
    seen["selftest"] = self_test('driver = "picamera2"')
    return seen


def picamera2_release(release):
    for name in [name for name in sys.modules if name.partition(".")[0] == "picamera2"]:
        del sys.modules[name]
    sys.path.insert(0, f"/opt/picamera2/{release}")
    import picamera2
    from picamera2.allocators import LibcameraAllocator

    class VirtualCamera(picamera2.Picamera2):
        """It has no raw stream for picamera2 to probe, and needs two-plane buffers, which only libcamera makes."""

        sensor_modes = ({"format": "NV12"},)

        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            self.allocator = LibcameraAllocator(self.camera)

        def _get_raw_modes(self):
            return [{"format": "NV12", "size": (640, 400)}]

    picamera2.Picamera2 = VirtualCamera
    camera, seen = PiCamera(PiOptions()), {"file": picamera2.__file__}
    with patch.dict(os.environ, LIBCAMERA_PIPELINES_MATCH_LIST="rpi/vc4"):  # hides the virtual camera
        seen["unplugged"] = failed_starts(camera)
    with patch("picamera2.picamera2.DmaAllocator", side_effect=RuntimeError("Could not open any dmaHeap device")):
        seen["no_heap"] = failed_starts(camera)
    taken = sys.modules["libcamera"].CameraManager.singleton().cameras[0]
    taken.acquire()
    seen["busy"] = failed_starts(camera)
    taken.release()
    del taken

    seen["first"] = session(camera)
    camera.start(EXPOSURE)
    look(camera, 1)
    camera._camera.stop()  # as libcamera does by itself once the sensor falls silent
    seen["stall"] = refusal(lambda: starve(camera))
    camera.stop()
    seen["after_stall"] = session(camera)
    gc.collect()  # or this release's libcamera would live on into the next
    return seen


def failed_starts(camera):
    descriptors = []
    for _ in range(3):
        said = refusal(lambda: camera.start(EXPOSURE))
        gc.collect()
        descriptors.append(len(list(Path("/proc/self/fd").iterdir())))
    return {"said": said, "leaked": descriptors[-1] - descriptors[0]}


def v4l2():
    from glowtrack_edge.cameras.v4l2_device import Device

    def vivid(**options):
        return V4l2Camera(V4l2Options(**{"width": 320, "height": 180, "fps": 30, **options}))

    def turn(name, value):
        knobs.set_control(next(control for control in knobs.controls() if control.name == name), value)

    knobs = Device(Path("/dev/video0"))
    seen = {name: session(vivid(format=name)) for name in ("GREY", "Y10", "Y16", "NV12", "YUYV", "UYVY")}
    seen["default"] = session(V4l2Camera(V4l2Options(width=320, height=180)))
    seen["no_such_size"] = refusal(lambda: session(vivid(width=322)))
    seen["no_such_format"] = refusal(lambda: session(vivid(format="MJPG")))
    seen["not_a_camera"] = refusal(lambda: session(vivid(device=Path("/dev/null"))))

    camera = vivid()
    camera.start(EXPOSURE)
    seen["busy"] = refusal(lambda: session(vivid()))
    seen["gains"] = [camera.set_exposure(Exposure(500, gain)).gain for gain in (1, 4, 99)]
    turn("percentage_of_dropped_buffers", 50)
    camera.stop()
    capture, numbers = camera.capture, []

    @contextlib.contextmanager
    def noted(timeout_s):
        with capture(PATIENCE_S) as frame:
            numbers.append(frame.sequence)
            yield frame

    camera.capture = noted
    with running(camera) as (loop, packets):
        wait_for(lambda: len(packets) > 40)
    seen["lossy"] = {"numbers": numbers[TRIAL_FRAMES:], "dropped": loop._dropped}
    camera.capture = capture
    with running(camera) as (loop, packets):
        turn("percentage_of_dropped_buffers", 100)
        seen["stall"] = wait_for(lambda: loop.status.problem)
        sent = len(packets)
        turn("percentage_of_dropped_buffers", 0)
        seen["healed"] = wait_for(lambda: len(packets) > sent + 10 and not loop.status.problem)
    seen["selftest"] = self_test('driver = "v4l2", width = 320, height = 180, fps = 10')
    camera.start(EXPOSURE)
    turn("disconnect", 1)
    seen["unplugged"] = refusal(lambda: starve(camera))
    camera.stop()
    seen["absent"] = refusal(lambda: session(camera))
    return seen


def argus():
    import gi

    gi.require_version("Gst", "1.0")
    from gi.repository import GLib, GObject, Gst

    seen = {"no_jetson": refusal(lambda: session(ArgusCamera(ArgusOptions())))}
    width, height, stride = 322, 180, 324
    pixels = np.full((height * 3 // 2, stride), 128, np.uint8)
    pixels[:height, :width] = marker(width, height)
    caps = f"format=NV12,width={width},height={height},framerate=30/1"
    streaming, sources = threading.Event(), []

    def outlet(element, caps):
        source = Gst.ElementFactory.make("appsrc")
        source.set_properties(caps=Gst.Caps.from_string(caps), format=Gst.Format.TIME, is_live=True)
        element.add(source)
        element.add_pad(Gst.GhostPad.new("src", source.get_static_pad("src")))
        return source

    class Source(Gst.Bin):
        """Stands in for NVIDIA's camera element, with the properties that its source code declares."""

        sensor_id, sensor_mode, aeantibanding, tnr_mode, ee_mode = (GObject.Property(type=int) for _ in range(5))
        exposuretimerange, gainrange, ispdigitalgainrange = (GObject.Property(type=str) for _ in range(3))
        awblock = GObject.Property(type=bool, default=False)

        def __init__(self):
            super().__init__()
            self.source = outlet(self, f"video/x-raw(memory:NVMM),{caps}")
            self.source.set_property("do-timestamp", True)
            sources.append(self)

    class Converter(Gst.Bin):
        def __init__(self):
            super().__init__()
            source, sink = outlet(self, f"video/x-raw,{caps}"), Gst.ElementFactory.make("appsink")
            sink.set_properties(emit_signals=True, sync=False, **{"async": False})
            sink.connect("new-sample", lambda _: source.emit("push-buffer", sink.emit("pull-sample").get_buffer()))
            self.add(sink)
            self.add_pad(Gst.GhostPad.new("sink", sink.get_static_pad("sink")))

    for name, kind in ("nvarguscamerasrc", Source), ("nvvidconv", Converter):
        kind.set_metadata(name, "Video", "A stand-in", "glowtrack")
        Gst.Element.register(None, name, Gst.Rank.NONE, kind)

    def film():
        while streaming.wait():
            if sources:
                sources[-1].source.emit("push-buffer", Gst.Buffer.new_wrapped(pixels.tobytes()))
            time.sleep(0.1)

    streaming.set()
    threading.Thread(target=film, daemon=True).start()
    camera = ArgusCamera(ArgusOptions(width=width, height=height, fps=30, line_time_us=20))
    camera.start(EXPOSURE)
    camera.set_exposure(Exposure(5, 99))
    seen["ranges"] = [sources[-1].exposuretimerange, sources[-1].gainrange, sources[-1].ispdigitalgainrange]
    streaming.clear()
    seen["stall"] = refusal(lambda: starve(camera))
    camera.stop()
    streaming.set()
    camera.start(EXPOSURE)
    sources[-1].post_message(Gst.Message.new_error(sources[-1], GLib.Error("sensor timeout"), ""))
    seen["error"] = refusal(lambda: look(camera))
    camera.stop()
    seen["after_stall"] = session(camera)
    streaming.clear()
    return seen


def i2c():
    return {"smbus_only": refusal(I2cImu(I2cOptions(bus=0)).start), "absent": refusal(I2cImu(I2cOptions(bus=7)).start)}


if __name__ == "__main__":
    results = {}
    for part in sys.argv[2:]:
        try:
            results[part] = globals()[part]()
        except Exception:
            results[part] = {"crash": traceback.format_exc()}
        Path(sys.argv[1]).write_text(json.dumps(results))

"""`glowtrack webcams` in the guest, on USB cameras that Linux's own driver runs. See in_guest.py.

It takes minutes, so pytest runs it only by name: `make test ARGS=tests/live/webcams/real_uvc.py`.
"""

import pytest
import tomlkit

from tests import guest
from tests.live.webcams.usb_camera import AUTOMATIC, MANUAL


@pytest.mark.slow
def test_one_command_runs_the_usb_cameras_through_replugging_and_a_crash():
    seen, report = guest.run_host("tests.live.webcams.in_guest", timeout_s=1500)
    print(report)
    assert list(seen["start"]) == ["webcam-1", "webcam-2"], "neither vivid nor a metadata device is a webcam"
    assert seen["exposures"] == [[MANUAL, 10]] * 2
    assert (seen["start"]["webcam-1"]["width"], seen["start"]["webcam-1"]["exposure_us"]) == (320, 1000)
    assert "webcam-3: The camera refuses a fixed exposure" in seen["log"] and "Traceback" not in seen["log"]
    assert (seen["status"], seen["left"]) == (0, [])
    assert [AUTOMATIC, 333] in seen["restored"], "by the node that was not killed"
    stored = [(each["name"], each["serial"], each["port"][-2:]) for each in tomlkit.loads(seen["file"])["webcam"]]
    assert stored == [("webcam-1", "A1", "-2"), ("webcam-2", "B2", "-1"), ("webcam-3", "", "-3")]

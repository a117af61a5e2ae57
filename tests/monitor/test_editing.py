"""A rig's second day in Chromium, on a laptop and on a phone. Screenshots stay in the test's folder."""

import numpy as np
import pytest

from glowtrack.live.demo import stage
from tests.calibration.test_history import files
from tests.monitor.browser import LAPTOP, PHONE, User, chromium, uncalibrated_demo

pytestmark = pytest.mark.slow

LAYOUT_FAULTS = """() => {
  const shown = [...document.querySelectorAll('td, th, .gt p, button, input')].filter(each => each.offsetParent);
  const lines = each => { const range = new Range(); range.selectNodeContents(each.lastChild ?? each);
    return new Set([...range.getClientRects()].map(box => box.top)).size };
  const scene = document.querySelector('canvas').getBoundingClientRect();
  const middle = document.elementFromPoint(scene.x + scene.width / 2, scene.y + scene.height / 2);
  return [
    ...shown.filter(each => each.getBoundingClientRect().right > innerWidth).map(each => 'cut off: ' + each.innerText),
    ...shown.filter(each => each.tagName == 'TD' && lines(each) > 1).map(each => 'broken: ' + each.innerText),
    ...(middle.tagName == 'CANVAS' || middle.contains(document.querySelector('canvas')) ? [] : ['scene covered']),
  ];
}"""


def set_up(user, folder, look):
    user.sees(r"front-right\s+uncalibrated")
    look("nodes")
    user.choose("Go to step", "Wand")
    user.field("Seconds").fill("10")
    user.click("Start waving")
    user.sees("The cameras are calibrated")
    look("wand")
    user.click("Next: Floor")
    user.click("Set the floor")
    user.sees("✓ Floor")
    user.click("Next: Body")
    user.click("Find the markers")
    user.click("Make the body")
    user.sees("✓ Body")
    assert folder.load().floor


def undo_and_redo(user, folder, look):
    whole = files(folder.path)
    user.click("Undo: define body 'tool'")
    user.sees(r"✓ Floor\s+5 Body")
    user.click("Undo: calibrate floor")
    user.sees(r"✓ Wand\s+4 Floor")
    look("undone")
    user.click("Redo: calibrate floor")
    user.click("Redo: define body 'tool'")
    user.sees(r"✓ Floor\s+✓ Body")
    assert files(folder.path) == whole


def pivot(user, folder, look):
    user.click("Find its tip by pivoting")
    user.sees("mm RMS over")
    look("pivoted")
    reach = np.sort(np.linalg.norm(folder.load().bodies[0].markers, axis=1))
    assert reach == pytest.approx(np.sort(np.linalg.norm(stage.TOOL.markers - stage.TOOL_TIP, axis=1)), abs=0.002)


def edit_the_body(user, folder, look):
    (tool,) = folder.load().bodies
    user.tab("Bodies")
    user.page.get_by_text("Edit a body").click()
    user.field("New name").fill("pointer")
    user.click("Rename the body")
    user.sees(r"pointer\s+tracked")
    user.field("Origin").fill("0, 0, -0.1")
    user.click("Move its origin and axes")
    user.sees("by 100.00 mm")
    look("moved")
    assert folder.load().bodies[0].markers == pytest.approx(tool.markers + np.array([0, 0, 0.1]))
    if user.page.viewport_size == LAPTOP:  # once is enough
        pivot(user, folder, look)
    user.click("Remove the body")
    user.sees("There are no bodies yet")


def agree_to_a_new_scale_and_undo_it(user):
    user.field("Markers, mm").fill("0, 175, 500")
    user.click("Start waving")
    user.sees(r"2[45]\.\d % longer")
    user.click("Change the scale")
    user.sees("The cameras are calibrated")
    user.click("Undo: calibrate wand")
    user.until(lambda: user.field("Markers, mm").input_value() == "0, 140, 400")


def change_a_camera(user, folder, look):
    user.tab("Cameras")
    user.page.get_by_text("Edit a camera").click()
    user.choose("Which", "left")
    user.field("New name").fill("door")
    user.click("Rename the camera")
    user.sees(r"door\s+ok")
    user.click("Replace the camera")
    user.sees(r"door\s+uncalibrated")
    look("replaced")
    assert "not in the rig" not in user.text()
    user.tab("Set up")
    user.choose("Go to step", "Wand")
    user.field("Seconds").fill("7")
    if user.page.viewport_size == PHONE:  # once is enough
        agree_to_a_new_scale_and_undo_it(user)
    user.click("Start waving")
    user.sees("those of the calibration before")
    door = next(camera for camera in folder.load().cameras if camera.name == "door")
    assert folder.load().floor and door.centre == pytest.approx(stage.CAMERAS["left"], abs=0.1)


def verify(user, folder, look):
    user.tab("Cameras")
    user.page.get_by_text("Is the rig still good?").click()
    user.field("Walk, s").fill("3")
    user.click("Verify")
    user.sees("The rig is good")
    user.page.locator(".plots").scroll_into_view_if_needed()
    look("verified")
    assert "calibrate wand" in user.text() and (folder.path / "verify-report.html").exists()


def remove_a_camera(user, folder, look):
    user.choose("Which", "right")
    user.click("Remove the camera")
    user.sees(r"(?<!-)right\s+uncalibrated")  # its node still runs
    look("removed")
    assert sorted(camera.name for camera in folder.load().cameras) == ["door", "front-left", "front-right"]
    user.click("Undo: remove camera 'right'")
    user.sees(r"(?<!-)right\s+ok")


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_a_rig_is_set_up_undone_edited_and_verified(tmp_path, size):
    with uncalibrated_demo(tmp_path) as (folder, url), chromium() as browser:
        folder.set("tracking", "heal", False)  # an automatic save would be one more step to undo
        with User(browser, url, size, sharpness=0.2) as user:
            user.exact = True

            def look(name):
                user.screenshot(tmp_path / f"{name}.png")
                assert user.page.evaluate(LAYOUT_FAULTS) == []

            for part in (set_up, undo_and_redo, edit_the_body, change_a_camera, verify, remove_a_camera):
                part(user, folder, look)

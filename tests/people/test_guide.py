"""The guide's step, with viser's own controls and the demo's scene, and without a browser."""

from types import SimpleNamespace

import pytest
import viser

from glowtrack.calibration.gathered import Gathered
from glowtrack.live.demo import stage
from glowtrack.live.demo.director import demo_folder
from glowtrack.monitor.guide.steps import MakePerson


@pytest.mark.slow
def test_the_guide_defines_the_demos_person(tmp_path):
    folder, buttons, reports = demo_folder(tmp_path, calibrated=True), {}, []
    job = SimpleNamespace(
        watch=lambda rig, seconds, prompt: Gathered(rig, list(stage.world(MakePerson.scene).events(0.5))),
        progress=lambda *_: None,
    )
    bench = SimpleNamespace(outcome=SimpleNamespace(show=reports.append), start=lambda work, then: then(work(job)))
    server = viser.ViserServer("127.0.0.1", 0, verbose=False)
    try:
        session = SimpleNamespace(
            gui=server.gui,
            path=tmp_path,
            command="demo",
            play=lambda scene: None,
            button=lambda label, action, *_: buttons.setdefault(label, action),
        )
        MakePerson(session, bench, None)
        buttons["Start moving"]()
    finally:
        server.stop()
    assert "has 41 markers on 17 segments" in reports[0] and "Moved too little" in reports[0]
    assert [person.labels for person in folder.load().people] == [stage.person().labels]

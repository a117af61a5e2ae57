"""The recipes, as the manual gives them, against models of the two autopilots."""

import re
from contextlib import closing

import pytest

from glowtrack.streams import mavlink, vehicle_check
from glowtrack.streams.registry import open_stream
from glowtrack_edge.errors import GlowtrackError
from tests.needs import ROOT, glowtrack
from tests.streams.foreign import isolated
from tests.streams.studio import Studio, bodies, row, udp_socket, until
from tests.streams.vehicles import ArduPilot, Px4

ROWS = {"drone": row((1, 2, 3))}
MODELS = {"px4": Px4, "ardupilot": ArduPilot}


def recipe(autopilot):
    """Each parameter's first value in the manual's table."""
    text = (ROOT / "docs/guide/drone.md").read_text()
    rows = re.findall(rf"^\| `{autopilot}` \| (.+?) \| (\d+)", text, re.MULTILINE)
    return {name: int(value) for names, value in rows for name in re.findall(r"`(\w+)`", names)}


@pytest.fixture
def port():
    with udp_socket() as free:
        return free.getsockname()[1]


def beats(vehicle, count=10):
    start = vehicle.beats
    until(lambda: vehicle.beats > start + count)


@pytest.mark.parametrize("message", ["odometry", "vision"])
@pytest.mark.parametrize("autopilot", MODELS)
def test_the_recipe_gives_a_position_and_passes_the_check(autopilot, message, port):
    with MODELS[autopilot](system=7, **recipe(autopilot)) as vehicle:
        url = f"{vehicle.url}?autopilot={autopilot}&system=7&source_port={port}&message={message}"
        assert vehicle_check.check(url).faults == []
        with Studio(ROWS) as studio:
            studio.serve(url)
            until(lambda: vehicle.refusal() is None)
        assert (vehicle.pose.x, vehicle.pose.y, vehicle.pose.z) == (1, -2, -3)


@pytest.mark.parametrize(
    ("model", "options", "parameters", "refusal"),
    [
        (Px4, "", recipe("px4"), "heading not aligned"),
        (Px4, "frame=ned", recipe("px4"), "no global position"),
        (Px4, "message=vision", {"EKF2_EV_CTRL": 11}, "the compass's heading stands"),
        (ArduPilot, "", recipe("ardupilot"), "no position"),
        (ArduPilot, "", {"VISO_TYPE": 1, "EK3_SRC1_POSXY": 6}, "EK3 sources require GPS"),
    ],
)
def test_a_url_without_an_autopilot_sends_no_origin_and_keeps_its_frame(model, options, parameters, refusal):
    with model(**parameters) as vehicle, Studio(ROWS) as studio:
        studio.serve(f"{vehicle.url}?{options}")
        until(lambda: vehicle.pose and vehicle.count("TIMESYNC") > 5)
        assert (vehicle.refusal(), vehicle.count("SET_GPS_GLOBAL_ORIGIN")) == (refusal, 0)


def restart_the_host():
    with Px4(system=2) as vehicle:
        for _ in range(2):
            with Studio(ROWS) as studio:
                before = vehicle.count("TIMESYNC")
                studio.serve(f"{vehicle.url}?autopilot=px4&system=2")
                until(lambda before=before: vehicle.count("TIMESYNC") > before + 5)
        assert vehicle.partner[1] == 24602


@pytest.mark.slow
def test_px4_still_answers_a_host_that_has_restarted():
    isolated(restart_the_host)  # for the sake of the fixed port


@pytest.mark.parametrize("autopilot", MODELS)
def test_the_origin_waits_for_a_disarmed_vehicle_and_comes_again_after_its_restart(autopilot, port, monkeypatch):
    with MODELS[autopilot](armed=True) as vehicle, Studio(ROWS) as studio:
        studio.serve(f"{vehicle.url}?autopilot={autopilot}&origin=-35.36,149.17,584&source_port={port}")
        until(lambda: vehicle.count("TIMESYNC") > 10)
        assert vehicle.count("SET_GPS_GLOBAL_ORIGIN") == 0
        vehicle.armed = False
        assert until(lambda: vehicle.origin) == (-353_600_000, 1_491_700_000, 584_000)
        until(lambda: (sent := vehicle.count("SET_GPS_GLOBAL_ORIGIN")) and beats(vehicle) is None
              and vehicle.count("SET_GPS_GLOBAL_ORIGIN") == sent)  # fmt: skip
        monkeypatch.setattr(mavlink, "RESTART_S", 0.1)
        vehicle.silent = True
        vehicle.restart()
        beats(vehicle, 20)
        vehicle.silent = False
        until(lambda: vehicle.origin)


@pytest.mark.parametrize("options", ["origin=none", "system=2"])
def test_no_origin_goes_to_a_vehicle_that_has_its_own_or_is_another(options):
    with ArduPilot() as vehicle, Studio(ROWS) as studio:
        studio.serve(f"{vehicle.url}?autopilot=ardupilot&{options}")
        until(lambda: vehicle.count("TIMESYNC") > 10)
        assert vehicle.count("SET_GPS_GLOBAL_ORIGIN") == 0


def test_a_silent_vehicle_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(mavlink, "SILENCE_S", 0)
    with udp_socket() as deaf:
        url = f"mavlink://:{deaf.getsockname()[1]}?autopilot=ardupilot"
        with closing(open_stream(url, bodies("drone"))) as stream:
            stream.service()
            stream.service()
    assert caplog.text.count("no heartbeat from system 1") == 1


def test_the_check_names_what_is_wrong_over_a_lossy_link():
    old_recipe = {"VISO_TYPE": 1, "EK3_SRC1_POSXY": 6, "EK3_SRC1_POSZ": 6, "EK3_SRC1_YAW": 6, "EK3_SRC2_VELXY": 3}
    with ArduPilot(lose_every=5, GPS_TYPE=0, COMPASS_USE=0, COMPASS_USE2=0, **old_recipe) as vehicle:
        del vehicle.parameters["GPS1_TYPE"], vehicle.parameters["COMPASS_USE3"]  # as before 4.6, with two compasses
        faults = vehicle_check.check(f"{vehicle.url}?autopilot=ardupilot").faults
    assert [fault.split()[0] for fault in faults] == ["EK3_SRC1_VELXY", "EK3_SRC1_VELZ", "EK3_SRC2_VELXY"]
    assert vehicle.count("SET_GPS_GLOBAL_ORIGIN") == 0


def test_the_command_prints_faults_and_fails(port):
    with Px4(EKF2_EV_CTRL=15, EKF2_HGT_REF=3, EKF2_GPS_CTRL=0, EKF2_EV_DELAY=175.0) as vehicle:
        url = f"{vehicle.url}?autopilot=px4&source_port={port}"
        said = glowtrack("autopilot", "check", url, fails=True).stderr
        assert re.findall(r"(EKF2\w+) is (\d+)", said) == [("EKF2_MAG_TYPE", "0"), ("EKF2_EV_DELAY", "175")]
        vehicle.parameters |= recipe("px4")
        assert "PX4" in glowtrack("autopilot", "check", url).stdout


@pytest.mark.slow
def test_the_check_says_who_answered_and_what_is_missing(port, monkeypatch):
    monkeypatch.setattr(vehicle_check, "HEARTBEAT_WAIT_S", 1)
    with Px4(system=3, **recipe("px4")) as vehicle:
        url = f"{vehicle.url}?source_port={port}&autopilot="
        with pytest.raises(GlowtrackError, match="Add system=3"):
            vehicle_check.check(url + "px4")
        with pytest.raises(GlowtrackError, match="runs PX4"):
            vehicle_check.check(url + "ardupilot&system=3")
        with pytest.raises(GlowtrackError, match="first client"):
            vehicle_check.check(f"{vehicle.url}?autopilot=ardupilot&system=3")
        del vehicle.parameters["EKF2_EV_CTRL"]  # as before 1.14
        assert vehicle_check.check(url + "px4&system=3").faults[0].startswith("EKF2_EV_CTRL got no answer")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("autopilot=betaflight", "px4 or ardupilot"),
        ("autopilot=ardupilot&frame=ned", "ArduPilot needs frame=frd"),
        ("autopilot=px4&frame=frd", "PX4 needs frame=ned"),
        ("origin=91,0", "LATITUDE,LONGITUDE"),
        ("origin=0,0", "LATITUDE,LONGITUDE"),
        ("origin=1,2,nan", "LATITUDE,LONGITUDE"),
        ("origin=here", "LATITUDE,LONGITUDE"),
        ("source_port=0", "from 1 to 65535"),
    ],
)
def test_bad_options_are_named(options, said, port):
    with pytest.raises(GlowtrackError, match=said):
        open_stream(f"mavlink://:{port}?{options}", bodies("drone"))


def test_a_taken_source_port_and_a_check_without_an_autopilot_are_named(port):
    with udp_socket() as taken, pytest.raises(GlowtrackError, match="another source_port"):
        open_stream(f"mavlink://:{port}?source_port={taken.getsockname()[1]}", bodies("drone"))
    for url in (f"mavlink://:{port}", f"osc://:{port}"):
        with pytest.raises(GlowtrackError, match="autopilot=px4"):
            vehicle_check.check(url)

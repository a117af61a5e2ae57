from collections import Counter

import numpy as np
import pytest

from glowtrack.link import feeds
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame, Tick
from glowtrack_native.link.window import MAX_WAIT_NS
from tests.link.wire import MS, PERIOD_NS, Puppet, frames, records, sample_times, waits_ns


def rig(wire, count=3, **options):
    nodes = [Puppet(wire, f"cam{n}", **options) for n in range(count)]
    wire.run(1)
    return nodes


def test_a_group_leaves_with_one_tick_the_moment_that_its_last_packet_arrives(wire):
    rig(wire)[2].delay_ns = 900_000
    wire.run(0.5)
    events = wire.run(1)
    assert len(frames(events)) == 300
    assert sum(isinstance(event, Tick) for _, event in events) == 100
    assert waits_ns(events) == pytest.approx(MS + 900_000, abs=20_000)


def test_free_running_cameras_do_not_wait_for_each_other(wire):
    for n in range(3):
        Puppet(wire, f"cam{n}", phase_ns=n * 3 * MS)
    wire.run(1)
    events = wire.run(1)
    assert len(frames(events)) == 300
    assert waits_ns(events).max() < 1.1 * MS


def test_a_dead_node_costs_the_others_a_few_milliseconds_three_times(wire):
    rig(wire)[0].alive = False
    events = wire.run(1)
    assert len(frames(events)) == 200
    assert waits_ns(events).max() < 6 * MS
    assert (waits_ns(events) > 1.1 * MS).sum() == 3 * 2


def test_a_dropped_frame_does_not_shift_a_camera_against_the_others(wire):
    rig(wire)[0].skip = 1
    events = wire.run(1)
    own, other = ([round(frame.t_ns / PERIOD_NS) for frame in frames(events, name)] for name in ("cam0", "cam1"))
    assert own == other[1:]


def test_jitter_doubling_and_reordering_lose_next_to_nothing(wire):
    for node in rig(wire, imus=("imu",)):
        node.jitter_ns, node.doubling = 40 * MS, 0.2
    wire.run(1)
    events = wire.run(3)
    assert len(frames(events)) == pytest.approx(900, abs=12)
    assert waits_ns(events).max() < 60 * MS
    steps_ns = np.diff(sample_times(events))
    assert steps_ns.min() > 0 and len(steps_ns) > 0.99 * 3000
    assert wire.link.health().refused["replayed"] > 100


def test_loss_is_measured_and_delays_little(wire):
    rig(wire)[0].loss = 0.2
    events = wire.run(3)
    assert len(frames(events, "cam1")) == 300
    assert len(frames(events, "cam0")) == pytest.approx(240, abs=20)
    assert waits_ns(events).max() < 6 * MS
    assert wire.node("cam0").loss == pytest.approx(0.2, abs=0.07)
    assert "being lost" in wire.node("cam0").problems[0]


def test_a_very_slow_node_is_named_and_not_waited_for(wire):
    rig(wire)[0].delay_ns = 150 * MS
    wire.run(2)
    events = wire.run(1)
    assert waits_ns(events).max() < 1.1 * MS
    assert "not waited for" in " ".join(wire.node("cam0").problems)


def test_ticks_go_on_when_every_camera_is_gone(wire):
    for node in rig(wire):
        node.alive = False
    events = wire.run(1)
    assert wire.now_ns - events[-1][1].t_ns <= MAX_WAIT_NS + 11 * MS
    assert len(events) > 80


def test_frames_are_ordered_by_rig_time(wire):
    wire.start_host(Camera("cam0", 640, 400, time_offset_s=-0.004))
    rig(wire, 2)
    events, wire.events = wire.run(1), []
    assert [frame.camera for frame in frames(events)] == ["cam0", "cam1"] * 100
    assert wire.node("cam0").late_frames <= 1


def test_a_host_that_falls_behind_sheds_old_frames_and_says_so(wire):
    rig(wire, imus=("imu",))
    wire.run(2, polling=False)
    events = wire.run(0.6)
    assert waits_ns(events).max() < 25 * MS
    assert len(sample_times(events)) == pytest.approx(2600, abs=10)  # an IMU's gap could not be made good
    assert wire.link.health().shed_frames == pytest.approx(3 * 198, abs=6)
    assert "overloaded" in wire.link.health().problems[0]
    assert (wire.node("cam0").loss, wire.node("cam0").state) == (0, "ok")
    wire.run(3)
    assert not wire.link.health().problems


def test_a_host_too_slow_to_check_every_packet_still_gives_whole_and_recent_groups(wire, monkeypatch):
    def slowly(*fields):
        wire.run(cost_s, polling=False)
        return Frame(*fields)

    monkeypatch.setattr(feeds, "Frame", slowly)
    cost_s = 0
    rig(wire, 30)
    cost_s = 0.001
    wire.run(1)
    events = wire.run(3)
    groups = Counter(round(frame.t_ns / PERIOD_NS) for frame in frames(events))
    assert sum(size == 30 for size in groups.values()) > 50
    assert waits_ns(events).max() < 200 * MS


def test_a_stalled_host_does_not_take_its_nodes_for_silent(wire, caplog):
    rig(wire, 30, imus=("imu",))
    caplog.clear()
    wire.run(1.5, polling=False)
    wire.run(0.5)
    assert "silent" not in caplog.text


def test_a_split_frame_is_whole_or_absent(wire, rng):
    node = rig(wire, 1)[0]
    xy_px = rng.uniform(0, 399, (1024, 2))
    node.blobs, node.loss, node.jitter_ns = records(xy_px), 0.05, MS // 2
    found = frames(wire.run(1))
    assert 50 < len(found) < 90
    assert all(np.abs(frame.xy_px - xy_px).max() <= 1 / 1024 for frame in found)


def test_a_flooded_camera_is_named_and_holds_nobody_up(wire):
    node = rig(wire)[0]
    node.blobs, node.flooded, node.delay_ns = b"", True, 30 * MS
    wire.run(0.5)
    assert waits_ns(wire.run(1)).max() < 1.1 * MS
    assert "flooded" in wire.node("cam0").problems[0]

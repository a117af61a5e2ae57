"""Known poses through every stream, into the clients that people use."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from glowtrack.tracking.results import LOST, POINT_ROW
from tests.streams import clients
from tests.streams.clients import CLIENTS, as_seen_by
from tests.streams.studio import MARKERS, Studio, row, until

QUARTER = np.pi / 2
# What a quarter turn about the world's x, y and z becomes. MAVLink's y and z point the other way. opentrack counts
# roll to the left, pitch up and yaw to the right, which are all against the right-hand rule.
SIGNS = {"mavlink-odometry": (1, -1, -1), "mavlink-vision": (1, -1, -1), "opentrack": (-1, -1, -1)}


def wait_at(poll, position, seen=None):
    """The first report at that position. All reports go to `seen`."""

    def arrived():
        reports = poll()
        if seen is not None:
            seen.extend(reports)
        return [each for each in reports if np.allclose(each.position, position, rtol=1e-5, atol=1e-5)]

    return until(arrived)[0]


def degrees_between(first, second):
    return np.degrees((first * second.inv()).magnitude())


@pytest.mark.slow
@pytest.mark.parametrize("client", CLIENTS)
def test_a_shift_quarter_turns_and_a_covered_body(client):
    other = {"other": row((5, 5, 5), (0.1, 0.2, 0.3))}
    with Studio(other | {"tool": row((0.25, -0.5, 1.5))}) as studio, CLIENTS[client](studio.serve, "tool") as poll:
        report = wait_at(poll, as_seen_by(client, 0.25, -0.5, 1.5))
        assert degrees_between(report.rotation, Rotation.identity()) < 1e-3
        if report.t_s is not None:
            assert np.abs(np.array(studio.exposures_ns) / 1e9 - report.t_s).min() < 5e-6

        for axis, sign in zip(np.eye(3), SIGNS.get(client, (1, 1, 1)), strict=True):
            studio.show(other | {"tool": row(axis, QUARTER * axis)})
            report = wait_at(poll, as_seen_by(client, *axis))
            assert degrees_between(report.rotation, Rotation.from_rotvec(sign * QUARTER * axis)) < 0.01

        seen = []
        for covered in (
            row(np.nan, status=LOST, quaternion=np.nan),
            row((9, 9, 9), status=LOST),
            row((9, 9, 9), quaternion=0),
            row((np.nan, 9, 9)),
        )[: 1 if client == "python" else None]:  # which passes the tracker's rows on as they are
            studio.show(other | {"tool": covered})
            seen += poll()
        studio.show(other | {"tool": row((9, 9, 9))}, age_ns=300_000_000)
        seen += poll()
        studio.show(other | {"tool": row((2, 0, 0))})
        wait_at(poll, as_seen_by(client, 2, 0, 0), seen)
        allowed = np.array([as_seen_by(client, 0, 0, 1), as_seen_by(client, 2, 0, 0)])
        assert all(np.linalg.norm(allowed - each.position, axis=1).min() < 1e-2 for each in seen)


@pytest.mark.parametrize(
    ("options", "position", "turn"),
    [
        ("up=y", (1, 3, -2), (0.1, 0.3, -0.2)),
        ("up=y&hand=left", (1, 3, 2), (-0.1, -0.3, -0.2)),
        ("hand=left", (1, -2, 3), (-0.1, 0.2, -0.3)),
    ],
)
def test_other_programs_axes(options, position, turn):
    with (
        Studio({"tool": row((1, 2, 3), (0.1, 0.2, 0.3))}) as studio,
        clients.osc(studio.serve, "tool", options) as poll,
    ):
        assert degrees_between(wait_at(poll, position).rotation, Rotation.from_rotvec(turn)) < 1e-3


def test_natnet_describes_bodies_and_lists_each_marker_once():
    points = np.zeros(2, POINT_ROW)
    points["id"], points["position"], points["body"], points["marker"] = (
        [7, 8],
        [[1, 2, 3], [4, 5, 6]],
        [1, -1],
        [2, -1],
    )
    rows = {"a": row(np.nan, status=LOST), "büro": row()}
    with Studio(rows, points) as studio, clients.natnet_session(studio.serve) as (client, frames, descriptions):
        until(lambda: client.update_sync() or (frames and descriptions))
        assert tuple(client.protocol_version.components[:2]) == (4, 1)
    described = descriptions[0].rigid_bodies
    assert [(each.name, each.id_num) for each in described] == [("a", 1), ("büro", 2)]
    np.testing.assert_allclose([marker.pos for marker in described[1].markers], MARKERS, atol=1e-7)
    assert [each.tracking_valid for each in frames[0].rigid_bodies] == [False, True]
    assert [(each.id_num, each.pos) for each in frames[0].labeled_markers] == [(2 << 16 | 3, (1, 2, 3)), (8, (4, 5, 6))]
    assert not frames[0].unlabeled_marker_pos


def test_mavlink_gives_speeds_in_body_axes_counts_gaps_and_tells_its_clock():
    covariance = np.diag([1, 4, 9, 0.01, 0.04, 0.09, 16, 25, 36, 1, 1, 1]) * 1e-4
    flying = {
        "drone": row((0, 0, 1), (0, 0, QUARTER), velocity=(0, 2, 1), angular_rate=(0, 0, 3), covariance=covariance)
    }
    with Studio(flying) as studio, clients.vehicle(studio.serve, "system=7") as vehicle:

        def expect(kind, condition=lambda message: True):
            return until(lambda: (found := vehicle.recv_match(type=kind)) and condition(found) and found)

        odometry = expect("ODOMETRY")
        assert (odometry.get_srcSystem(), odometry.frame_id, odometry.child_frame_id) == (7, 20, 12)  # both FRD
        np.testing.assert_allclose(
            [odometry.vx, odometry.vy, odometry.vz, odometry.yawspeed], [2, 0, -1, -3], atol=1e-6
        )
        assert odometry.estimator_type == 2  # vision: the kind that PX4 fuses
        diagonal = [0, 6, 11, 15, 18, 20]
        np.testing.assert_allclose(
            np.take(odometry.pose_covariance, diagonal), [1e-4, 4e-4, 9e-4, 4e-6, 1e-6, 9e-6], 1e-5
        )
        np.testing.assert_allclose(np.take(odometry.velocity_covariance, diagonal[:3]), [25e-4, 16e-4, 36e-4], 1e-5)

        studio.show({"drone": row(status=LOST)})
        studio.show(flying)
        expect("ODOMETRY", lambda message: message.reset_counter == 1)
        vehicle.mav.timesync_send(0, 12345)
        answer = expect("TIMESYNC")
        assert answer.ts1 == 12345 and studio.exposures_ns[0] < answer.tc1 < studio.exposures_ns[-1] + 60e9
        expect("HEARTBEAT")

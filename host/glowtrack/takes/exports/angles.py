"""Joint angles as CSV: one row for each joint of each person at each step."""

from pathlib import Path

import numpy as np

from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.people.angles import joint_angles_deg, joints_of
from glowtrack.takes.exports.animation import segment_rows
from glowtrack.takes.offline import Tracked
from glowtrack.takes.results import replacing_file
from glowtrack.takes.table import SECONDS, TEXT, TableWriter
from glowtrack.tracking.results import STATUSES

COLUMNS = {
    "time_s": SECONDS, "person": TEXT, "joint": TEXT, "status": TEXT,
    "flexion_deg": 3, "abduction_deg": 3, "rotation_deg": 3,
}  # fmt: skip


def write_angles(path: Path, batches: Tracked, names: list[str]) -> None:
    """A joint has the weaker status of its two segments."""
    with replacing_file(path) as file:
        table = TableWriter(file, COLUMNS)
        statuses = [table.code(status.value) for status in STATUSES]
        for steps, rig in batches:
            parts = []
            for person in (person for person in rig.people if person.name in names and steps):
                rows, joints = segment_rows(steps, person), joints_of(person)
                status = rows["status"][:, np.maximum(list(joints.values()), 0)].min(axis=2)
                texts = np.broadcast_arrays(
                    table.code(person.name), list(map(table.code, joints)), np.take(statuses, status)
                )
                parts.append(
                    (np.stack(texts, axis=2), joint_angles_deg(person, matrix_from_quaternion(rows["quaternion"])))
                )
            if parts:
                codes, angles = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
                times_ns = np.repeat([step.t_ns for step in steps], codes.shape[1])
                table.write(times_ns, codes.reshape(-1, 3), angles.reshape(-1, 3))

"""Improves a body's geometry with a filter whose state holds the marker positions.

The filter is in information form. Each frame period brings a pose error of its own, which is marginalised at once, so
what remains is what the pixels say about the markers alone. The body's frame is kept by a rigid fit to the old ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.geometry.rigid import fit_rigid
from glowtrack.geometry.rotations import skew
from glowtrack.rig.limits import MAX_MARKERS
from glowtrack.rig.model import Body, Rig
from glowtrack.tracking.events import Event, Frame
from glowtrack.tracking.labelled import LabelledView, labelled_steps
from glowtrack.tracking.results import TRACKED, Pose, Step
from glowtrack_edge.errors import GlowtrackError
from glowtrack_native.geometry.cameras import projection_jacobians

PASSES = 4
SETTLED_M = 3e-5
MOST_PERIODS = 500
LEAST_PERIODS = 20
PRIOR_M = 0.003
STRAYED_M = 0.03  # a marker that is never matched is looked for this far from its place

Period = list[tuple[Step, list[LabelledView]]]


@dataclass(frozen=True, eq=False)
class Refined:
    body: Body
    moved_m: Floats  # each marker
    sigma_m: Floats  # each marker's standard deviation; infinite if it was never seen
    error_px: tuple[float, float]  # the median, before and after


def refine(rig: Rig, name: str, events: Sequence[Event]) -> Refined:
    index = [body.name for body in rig.bodies].index(name)
    old = body = rig.bodies[index]
    frames, errors_px = [event for event in events if isinstance(event, Frame)], []
    for _ in range(PASSES):
        bodies = (*rig.bodies[:index], body, *rig.bodies[index + 1 :])
        periods = _periods(replace(rig, bodies=bodies, settings=replace(rig.settings, heal=False)), frames, index)
        if len(periods) < LEAST_PERIODS:
            raise GlowtrackError(
                f"{name!r} is tracked in only {len(periods)} frames. Turn it slowly where several cameras see it; "
                "if it is not found at all, make it anew with `glowtrack body define`."
            )
        errors_px.append(float(np.nanmedian([step.pose_rows["error_px"][index] for p in periods for step, _ in p])))
        shifts, sigma_m = _filtered(rig, index, body, periods)
        markers = body.markers + shifts + _strays(body, periods, sigma_m)
        held = _held_still(old.markers, markers)
        R, t = fit_rigid(markers[held], old.markers[held])
        before, body = body, replace(body, markers=markers @ R.T + t)
        if np.abs(body.markers - before.markers).max() < SETTLED_M:
            break
    return Refined(body, np.linalg.norm(body.markers - old.markers, axis=1), sigma_m, (errors_px[0], errors_px[-1]))


def _periods(rig: Rig, frames: Sequence[Frame], index: int) -> list[Period]:
    """The steps in which the body is tracked, in runs that each end with a set of points."""
    periods: list[Period] = [[]]
    for step, views in labelled_steps(rig, frames):
        if step.pose_rows["status"][index] == TRACKED and step.pose_rows["rays"][index]:
            periods[-1].append((step, views))
        if periods[-1] and (len(step.points) or len(periods[-1]) >= len(rig.cameras)):
            periods.append([])
    return periods[: -1 : 1 + len(periods) // MOST_PERIODS]


def _filtered(rig: Rig, index: int, body: Body, periods: Sequence[Period]) -> tuple[Floats, Floats]:
    """Each marker's shift (n, 3), and its standard deviation."""
    size = body.markers.size
    information, gradient, squares, freedom = np.zeros((size, size)), np.zeros(size), 0.0, 1e-9
    for period in periods:
        parts = [part for step, views in period for part in _rays(rig, index, body, step.poses[body.name], views)]
        if not parts:
            continue
        rows = np.concatenate(parts)
        basis, strengths, _ = np.linalg.svd(rows[:, :6], full_matrices=False)
        basis = basis[:, strengths > 1e-9 * strengths[0]]
        rest = rows[:, 6:] - basis @ (basis.T @ rows[:, 6:])  # what no change of the pose could explain
        information += rest[:, :-1].T @ rest[:, :-1]
        gradient += rest[:, :-1].T @ rest[:, -1]
        squares, freedom = squares + rest[:, -1] @ rest[:, -1], freedom + len(rows) - basis.shape[1]
    variance_px = max(squares / freedom, 1e-4)
    covariance = np.linalg.inv(information / variance_px + np.eye(size) / PRIOR_M**2)
    motions = np.concatenate([np.tile(np.eye(3), (len(body.markers), 1, 1)), skew(body.markers)], axis=2).reshape(-1, 6)
    shape_only = np.eye(size) - motions @ np.linalg.pinv(motions)  # moving all markers together changes nothing
    sigma_m = np.sqrt(np.diag(shape_only @ covariance @ shape_only).reshape(-1, 3).sum(axis=1))
    weights = np.diag(information).reshape(-1, 3).sum(axis=1)
    sigma_m[weights <= 0.02 * weights.max()] = np.inf
    return (covariance @ gradient / variance_px).reshape(-1, 3), sigma_m


def _rays(rig: Rig, index: int, body: Body, pose: Pose, views: Sequence[LabelledView]) -> Iterator[Floats]:
    """Two rows for each blob: the Jacobians for the pose and for the markers, and then the residual.

    An uncertain blob's rows are scaled down until they scatter like a plain one's.
    """
    R = pose.rotation
    for number, view_ns, xy, labels, extras in views:
        camera, own = rig.cameras[number], (labels >= 0) & (labels // MAX_MARKERS == index)
        if own.any():
            markers, xy = labels[own] % MAX_MARKERS, xy[own]
            arms, dt_s = body.markers[markers] @ R.T, (view_ns - pose.t_ns) / 1e9 + camera.line_time_s * xy[:, 1:]
            places = pose.position + arms + dt_s * (pose.velocity + np.cross(pose.angular_rate, arms))
            J = projection_jacobians(camera.lens, camera.local(places)) @ np.asarray(camera.R)
            J_markers = np.zeros((len(markers), 2, len(body.markers), 3))
            J_markers[np.arange(len(markers)), :, markers] = J @ R
            columns = (
                J,
                -J @ skew(arms),
                J_markers.reshape(len(markers), 2, -1),
                (xy - camera.project(places))[..., None],
            )
            rows = np.nan_to_num(np.concatenate(columns, axis=2))
            if extras is not None:
                rows = np.linalg.solve(np.linalg.cholesky(np.eye(2) + extras[own][:, [[0, 1], [1, 2]]]), rows)
            yield rows.reshape(2 * len(markers), -1)


def _strays(body: Body, periods: Sequence[Period], sigma_m: Floats) -> Floats:
    """Shifts that take each unmatched marker to a loose point that keeps one place on the body, close by."""
    shifts = np.zeros_like(body.markers)
    for marker in np.flatnonzero(np.isinf(sigma_m)):
        found = []
        for step, _ in (period[-1] for period in periods):
            pose, loose = step.poses[body.name].predict(step.points_t_ns), step.points[step.points["body"] < 0]
            offsets = (loose["position"] - pose.position) @ pose.rotation - body.markers[marker]
            found += list(offsets[np.linalg.norm(offsets, axis=1) < STRAYED_M])
        if len(found) > len(periods) / 4 and np.median(np.abs(found - np.median(found, axis=0))) < PRIOR_M:
            shifts[marker] = np.median(found, axis=0)
    return shifts


def _held_still(old: Floats, new: Floats) -> Ints:
    """The markers that define the frame: all but one that has plainly moved."""
    everyone = np.arange(len(old))

    def misfit(kept: Ints) -> float:
        R, t = fit_rigid(new[kept], old[kept])
        return float(np.linalg.norm(new[kept] @ R.T + t - old[kept], axis=1).mean())

    best = min((np.delete(everyone, marker) for marker in everyone), key=misfit) if len(old) > 3 else everyone
    return best if misfit(best) < 0.3 * misfit(everyone) else everyone

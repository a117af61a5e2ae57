"""The parts of the 3D view that move. Each kind is one batch, so a hundred bodies cost few more messages than one."""

import numpy as np
import viser

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.monitor.markup import AXIS_COLOURS, BACKDROP, STATUS_COLOURS
from glowtrack.monitor.skeletons import bones
from glowtrack.monitor.view import View, sigma_m
from glowtrack.rig.model import Body
from glowtrack.rig.person import Segment, owner_name
from glowtrack.tracking.results import LOST, STATUSES, TRACKED

TRAIL_S = 4.0
MAGNIFIED = 100  # a few millimetres could not be seen in a room
MOST_LABELS = 32
GAMMA = 2.2
LOOSE, RAY, STRAY_RAY = (235, 240, 255), (48, 88, 112), (130, 72, 76)
COLOURS = np.array([STATUS_COLOURS[status.value] for status in STATUSES], float)

Segments = tuple[Floats, Floats]  # ends (n, 2, 3), and colours (n, 3)


def _rings() -> Floats:
    angles = np.linspace(0, 2 * np.pi, 33)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return np.concatenate([np.roll(np.stack([ring[:-1], ring[1:]], axis=1), shift, axis=2) for shift in range(3)])


RINGS = _rings()  # about the unit sphere


def struts(body: Body) -> Ints:
    """Pairs of markers: each with its three nearest."""
    nearest = np.linalg.norm(body.markers[:, None] - body.markers, axis=2).argsort(axis=1)[:, 1:4]
    pairs = {(min(one, other), max(one, other)) for one, others in enumerate(nearest.tolist()) for other in others}
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)


def trails(view: View) -> Segments:
    t_s, past = view.past(TRAIL_S)
    past = past[:, : len(view.rig.bodies)]  # those of a person's segments would hide the person
    posed = past["status"] != LOST
    drawn = posed[:-1] & posed[1:]
    ends = np.stack([past["position"][:-1], past["position"][1:]], axis=2)
    strength = np.clip(1.15 + t_s[1:, None, None] / TRAIL_S, 0, 1)
    return ends[drawn], (BACKDROP + strength * (COLOURS[past["status"][1:]] - BACKDROP))[drawn]


def rays(view: View, reach_m: float) -> Segments:
    """Through each blob, as far as its marker. One that meets no marker runs on, in another colour."""
    ends, colours = [np.empty((0, 2, 3))], [np.empty((0, 3))]
    for camera in view.rig.cameras:
        if seen := view.sighting(camera):
            assert camera.lens is not None and camera.R is not None
            met, centre = np.isfinite(seen.miss_px)[:, None], camera.centre
            lengths = np.where(met, np.linalg.norm(seen.markers - centre, axis=1, keepdims=True), reach_m)
            tips = centre + lengths * (camera.lens.rays(seen.xy_px) @ camera.R)
            ends.append(np.stack([np.broadcast_to(centre, tips.shape), tips], axis=1))
            colours.append(np.where(met, RAY, STRAY_RAY))
    return np.concatenate(ends), np.concatenate(colours)


def doubts(view: View, largest_m: float) -> Segments:
    """The magnified one-sigma ellipsoid of each body that the cameras do not confirm."""
    rows = view.rows[~np.isin(view.rows["status"], (LOST, TRACKED))]
    variances, axes = np.linalg.eigh(np.nan_to_num(rows["covariance"][:, :3, :3]))
    stretch = axes * np.fmin(MAGNIFIED * np.sqrt(np.fmax(variances, 0)), largest_m)[:, None]
    ends = np.einsum("nij,sej->nsei", stretch, RINGS) + rows["position"][:, None, None]
    return ends.reshape(-1, 2, 3), COLOURS[rows["status"]].repeat(len(RINGS), axis=0)


class Lines:
    def __init__(self, scene: viser.SceneApi, name: str, thickness_px: float) -> None:
        self._handle = scene.add_line_segments(
            name, np.zeros((1, 2, 3)), np.zeros((1, 2, 3), np.uint8), thickness=thickness_px, thickness_units="screen"
        )

    def draw(self, *batches: Segments) -> None:
        kept = [(ends[whole], colours[whole]) for ends, colours in batches for whole in [np.isfinite(ends).all((1, 2))]]
        self._handle.visible = any(len(ends) for ends, _ in kept)
        if self._handle.visible:
            ends, colours = map(np.concatenate, zip(*kept, strict=True))
            self._handle.points = ends.astype(np.float32)
            light = 255 * (colours / 255) ** GAMMA  # viser takes a line's colours as linear
            self._handle.colors = light.round().astype(np.uint8)[:, None].repeat(2, axis=1)


class Motion:
    def __init__(self, scene: viser.SceneApi, view: View) -> None:
        self._scene, self._view = scene, view
        self._rays, self._trails = Lines(scene, "/rays", 1), Lines(scene, "/trails", 2.5)
        self._outlines, self._axes = Lines(scene, "/outlines", 1.8), Lines(scene, "/axes", 3)
        self._bones = Lines(scene, "/bones", 5)
        self._markers = scene.add_point_cloud(
            "/markers", np.zeros((0, 3)), np.zeros((0, 3), np.uint8), point_shape="circle", precision="float32"
        )
        self._bodies: tuple[Body, ...] = ()
        self._struts: list[Ints] = []
        self._labels: list[viser.LabelHandle] = []

    def draw(self, radius_m: float, with_rays: bool, with_trails: bool) -> None:
        view = self._view
        if view.rig.posed != self._bodies:
            self._use(view.rig.posed)
        markers, owners = view.placed()
        loose = view.points["position"][view.points["body"] < 0]
        colours = COLOURS[view.rows["status"][owners]]
        self._markers.point_size = 0.013 * radius_m
        self._markers.points = np.concatenate([markers, loose]).astype(np.float32)
        self._markers.colors = np.concatenate([colours, np.tile(LOOSE, (len(loose), 1))]).astype(np.uint8)
        ends, carriers = bones(view.rig, view.rows)
        statuses = view.rows["status"][carriers]
        self._bones.draw((ends[statuses != LOST], COLOURS[statuses[statuses != LOST]]))
        posed, firsts = np.unique(owners[owners < len(view.rig.bodies)], return_index=True)
        pairs = np.concatenate(
            [np.empty((0, 2), int), *(self._struts[body] + first for body, first in zip(posed, firsts, strict=True))]
        )
        self._outlines.draw((markers[pairs], colours[pairs[:, 0]]), doubts(view, radius_m / 4))
        origins = view.rows["position"][posed].repeat(3, axis=0)
        arms = matrix_from_quaternion(view.rows["quaternion"][posed]).reshape(-1, 3, 3).swapaxes(1, 2).reshape(-1, 3)
        self._axes.draw(
            (np.stack([origins, origins + 0.1 * radius_m * arms], 1), np.tile(AXIS_COLOURS, (len(posed), 1)))
        )
        self._trails.draw(*[trails(view)] if with_trails else [])
        self._rays.draw(*[rays(view, 1.5 * radius_m)] if with_rays else [])
        for label, body, row, sigma in zip(self._labels, self._bodies, view.rows, sigma_m(view.rows), strict=False):
            label.visible = bool(row["status"] != LOST) and not (isinstance(body, Segment) and body.part != "pelvis")
            if label.visible:
                doubt = f"  {STATUSES[row['status']]} \N{PLUS-MINUS SIGN}{1e3 * sigma:.1f} mm"
                label.text = owner_name(body) + ("" if row["status"] == TRACKED else doubt)
                label.position = row["position"] + (0, 0, 0.13 * radius_m)

    def _use(self, bodies: tuple[Body, ...]) -> None:
        for label in self._labels:
            label.remove()
        self._bodies, self._struts = bodies, [struts(body) for body in bodies]
        self._labels = [
            self._scene.add_label(f"/names/{index}", body.name, anchor="bottom-center", visible=False)
            for index, body in enumerate(bodies[:MOST_LABELS])
        ]

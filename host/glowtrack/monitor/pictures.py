"""Small SVG pictures: what a camera sees, and a plot against time."""

import base64
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.monitor.markup import STATUS_COLOURS, Colour, Html, css, dotted, join, tag
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import STATUSES, TRACKED
from glowtrack_edge.blobs import UNCERTAIN_PX

PLOT_WIDTH, PLOT_LEFT, PLOT_MARGIN = 330, 36, 8
SPLIT, UNCERTAIN = (220, 120, 255), (255, 190, 60)


def png_address(image: NDArray[np.uint8]) -> str:
    return "data:image/png;base64," + base64.b64encode(cv2.imencode(".png", image)[1].tobytes()).decode()


def camera_picture(
    camera: Camera, frame: Frame | None, caption: str, cells: Sequence[Sequence[bool]] = (), preview: str = ""
) -> Html:
    """Blobs and masks, over the cells that a wand has covered, or over a preview from `png_address`."""
    width, height, ring, legend = camera.width, camera.height, max(camera.width // 60, 1), []
    parts = [f'<image href="{preview}" width="{width}" height="{height}" preserveAspectRatio="none"/>'] * bool(preview)
    if cells:
        w, h = width / len(cells[0]), height / len(cells)
        parts.append(_boxes([(x * w, y * h, w, h) for y, x in np.argwhere(cells)], "covered", "#38e1be59", "#090c13"))
    parts.append(_boxes(camera.masks, "masks", "#ff6b6b66", "#ff6b6b"))
    dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in frame.xy_px.tolist()) if frame else ""
    pen = 'stroke-linecap="round" vector-effect="non-scaling-stroke"'
    parts.append(f'<path class="blobs" d="{dots}" stroke="#38e1be40" stroke-width="9" {pen}/>')
    if not preview:
        parts.append(f'<path d="{dots}" stroke="#fff" stroke-width="3" {pen}/>')
    for kind, colour, marked in _marked(frame) if frame else ():
        rings = "".join(f"M{x:.0f} {y:.0f}m{-ring} 0a{ring} {ring} 0 1 0 0 -.1" for x, y in marked.tolist())
        parts.append(f'<path class="{kind}" d="{rings}" fill="none" stroke="{css(colour)}" {pen}/>')
        legend.append(join("\N{EM SPACE}", dotted(colour, f"{len(marked)} {kind}")))
    if frame is None or frame.flooded:
        place = f'x="50%" y="50%" text-anchor="middle" font-size="{width / 12:.0f}"'
        parts.append(f'<text {place} fill="#ff6b6b">{"flooded" if frame else "no frames"}</text>')
    picture = Html(f'<svg viewBox="0 0 {width} {height}">{"".join(parts)}</svg>')
    return tag("figure", tag("figcaption", caption, *legend), picture)


def _marked(frame: Frame) -> list[tuple[str, Colour, Floats]]:
    """The split blobs, and the other uncertain ones, if there are any."""
    split = np.zeros(len(frame.xy_px), bool) if frame.split is None else frame.split
    variances = 0 if frame.covariance_px2 is None else frame.covariance_px2[:, ::2].sum(axis=1)
    kinds = ("split", SPLIT, split), ("uncertain", UNCERTAIN, ~split & (variances > UNCERTAIN_PX**2))
    return [(kind, colour, frame.xy_px[chosen]) for kind, colour, chosen in kinds if chosen.any()]


def _boxes(boxes: Sequence[Sequence[float]], kind: str, fill: str, edge: str) -> str:
    outline = "".join(f"M{x:.0f} {y:.0f}h{w:.0f}v{h:.0f}h{-w:.0f}z" for x, y, w, h in boxes)
    return f'<path class="{kind}" d="{outline}" fill="{fill}" stroke="{edge}" vector-effect="non-scaling-stroke"/>'


def plot(
    title: str, span_s: float, t_s: Floats, statuses: Ints, lines: dict[str, tuple[Colour, Floats]], height: int
) -> Html:
    """`t_s` runs up to 0. A line breaks at NaN, and a band marks each spell that was not tracked."""
    known = np.concatenate([values[np.isfinite(values)] for _, values in lines.values()])
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    low, high = np.floor(low * 100) / 100, np.floor(high * 100 + 1) / 100
    x = PLOT_WIDTH + t_s / span_s * (PLOT_WIDTH - PLOT_LEFT)
    parts = []
    for spell in np.split(np.arange(len(t_s)), np.flatnonzero(np.diff(statuses)) + 1):
        if len(spell) and statuses[spell[0]] != TRACKED:
            left, right = x[spell[0]], x[min(spell[-1] + 1, len(x) - 1)]
            fill = css(STATUS_COLOURS[STATUSES[statuses[spell[0]]].value])
            parts.append(f'<rect x="{left:.1f}" width="{right - left:.1f}" height="{height}" fill="{fill}38"/>')
    for value, level in ((high, PLOT_MARGIN), (low, height - PLOT_MARGIN)):
        parts.append(f'<path d="M{PLOT_LEFT} {level}H{PLOT_WIDTH}" stroke="#ffffff1f"/>')
        parts.append(f'<text x="{PLOT_LEFT - 4}" y="{level + 3}" text-anchor="end">{value:.2f}</text>')
    for colour, values in lines.values():
        y = PLOT_MARGIN + (high - values) / (high - low) * (height - 2 * PLOT_MARGIN)
        drawn = np.isfinite(y)
        moves = np.where(np.r_[False, drawn][:-1], "L", "M")
        path = "".join(map("{}{:.1f} {:.1f}".format, *(each[drawn].tolist() for each in (moves, x, y))))
        parts.append(f'<path class="line" d="{path}" fill="none" stroke="{css(colour)}" stroke-width="1.5"/>')
    legend = join(*(join("\N{EM SPACE}", dotted(colour, name)) for name, (colour, _) in lines.items() if name))
    picture = Html(f'<svg viewBox="0 0 {PLOT_WIDTH} {height}" font-size="10" fill="#9aa3b2">{"".join(parts)}</svg>')
    return tag("figure", tag("figcaption", title, legend), picture, style="margin-bottom:.4em")

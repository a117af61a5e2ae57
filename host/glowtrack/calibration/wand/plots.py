"""The report's plots, as SVG that needs no script or other file."""

from collections.abc import Callable, Iterable
from html import escape

import numpy as np

from glowtrack.calibration.wand.report import CameraReport, Report
from glowtrack.calibration.wand.verify import GRID, Verification
from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera

COLOURS = ("#2c7bb6", "#5ab4ac", "#e6c229", "#f17c33", "#c51b2d")  # from small errors to large
MOST_DOTS = 1500
BINS = 41


def legend(steps: Floats, unit: str) -> str:
    """`steps` are the values at which the colour changes."""
    texts = [*(f"under {step:.2g}" for step in steps), "more"]
    keys = (f'<span><i style="background:{c}"></i>{text}</span>' for c, text in zip(COLOURS, texts, strict=True))
    return f'<p class="legend">{"".join(keys)}<span>({unit})</span></p>'


def image_plot(report: CameraReport, steps_px: Floats) -> str:
    """Where the wand's blobs fell in a camera's image, coloured by their residuals."""
    camera, every = report.camera, 1 + len(report.xy_px) // MOST_DOTS
    xy, grades = report.xy_px[::every], np.digitize(report.errors_px[::every], steps_px)
    dots = [_dots(xy[grades == grade], colour, camera.width / 110) for grade, colour in enumerate(COLOURS)]
    return _svg(camera.width, camera.height, f"The wand's blobs in {camera.name}", dots)


def length_plot(report: Report) -> str:
    """A histogram of the wand's measured length, less that of its file."""
    reach_mm = 1000 * (abs(report.length_error_m) + 4 * report.length_spread_m) + 0.01
    errors_mm = np.clip(1000 * (report.lengths_m - report.length_m), -reach_mm, reach_mm)
    counts, _ = np.histogram(errors_mm, BINS, (-reach_mm, reach_mm))
    parts = [
        f'<rect x="{45 + 10 * index}" y="{170 - height:.1f}" width="9" height="{height:.1f}" fill="{COLOURS[0]}"/>'
        for index, height in enumerate(160 * counts / counts.max())
    ]
    parts.append('<path d="M45 170h410M250 5v170" stroke="currentColor"/>')
    parts += [_text(250 + 205 * share, 190, f"{reach_mm * share:+.2f} mm") for share in (-1, -0.5, 0, 0.5, 1)]
    return _svg(500, 200, "The wand's length error", parts)


def volume_plot(report: Report, layer: int, steps_mm: Floats) -> str:
    """One height of the volume from above: the expected error, the cameras, and the wave near that height."""
    grid, errors_mm = report.accuracy.points, 1000 * report.accuracy.error_m[:, :, layer]
    cell = grid[1, 1, 1] - grid[0, 0, 0]
    low, high = grid[0, 0, 0, :2] - cell[:2] / 2, grid[-1, -1, 0, :2] + cell[:2] / 2
    on_page = _mapping(low, high)
    seen, (wide, tall) = np.isfinite(errors_mm), abs(on_page(low + cell[:2]) - on_page(low))
    parts = [
        f'<rect x="{x - wide / 2:.1f}" y="{y - tall / 2:.1f}" width="{wide + 0.4:.1f}" height="{tall + 0.4:.1f}" '
        f'fill="{COLOURS[np.digitize(error, steps_mm)]}"><title>{error:.2f} mm</title></rect>'
        for (x, y), error in zip(on_page(grid[:, :, layer][seen]), errors_mm[seen], strict=True)
    ]
    near = report.wave[np.abs(report.wave[:, 2] - grid[0, 0, layer, 2]) < cell[2] / 2]
    parts.append(_dots(on_page(near[:: 1 + 3 * len(near) // MOST_DOTS]), "#0008", 1.5))
    return _from_above([each.camera for each in report.cameras], on_page, (low, high), "The expected error", parts)


def error_plot(found: Verification, layer: int, steps_mm: Floats) -> str:
    """One height of the room from above: the wand's median length error in each cell, and the cameras."""
    (low, high), centres = found.box, np.array([camera.centre for camera in found.cameras])
    outline = np.vstack([low, high, centres])[:, :2]
    corners = outline.min(axis=0), outline.max(axis=0)
    on_page, cell, parts = _mapping(*corners), (high - low) / GRID, []
    for index, _, error_m in found.cells():
        if index[2] == layer:
            (left, bottom), (right, top) = on_page(low + cell * (index + np.array([[0], [1]])))
            parts.append(
                f'<rect x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}" fill='
                f'"{COLOURS[np.digitize(1e3 * abs(error_m), steps_mm)]}"><title>{1e3 * error_m:+.2f} mm</title></rect>'
            )
    return _from_above(found.cameras, on_page, corners, "The wand's length error", parts)


def _mapping(low: Floats, high: Floats) -> Callable[[Floats], Floats]:
    """From the world to the page."""
    scale = 340 / (high - low).max()
    return lambda points: 30 + scale * (points[..., :2] - (low[0], high[1])) * (1, -1)


def _from_above(
    cameras: Iterable[Camera],
    on_page: Callable[[Floats], Floats],
    corners: tuple[Floats, Floats],
    label: str,
    parts: list[str],
) -> str:
    for camera in cameras:
        assert camera.R is not None
        (x, y), (dx, dy) = on_page(camera.centre), 18 * camera.R[2, :2] * (1, -1)
        parts.append(f'<path d="M{x:.0f} {y:.0f}l{dx:.0f} {dy:.0f}" stroke="currentColor" stroke-width="2"/>')
        parts += [_dots(np.array([[x, y]]), "currentColor", 8), _text(x, y + (-8 if dy > 0 else 17), camera.name)]
    low, high = corners
    scale = on_page(low + 1)[0] - on_page(low)[0]
    width, height = 60 + scale * (high - low)
    parts += [f'<path d="M8 {height - 8:.0f}h{scale:.0f}" stroke="currentColor"/>', _text(22, height - 12, "1 m")]
    return _svg(width, height, f"{label}, from above", parts)


def _svg(width: float, height: float, label: str, parts: Iterable[str]) -> str:
    return f'<svg viewBox="0 0 {width:.0f} {height:.0f}" role="img" aria-label="{escape(label)}">{"".join(parts)}</svg>'


def _dots(xy: Floats, colour: str, size: float) -> str:
    path = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in xy.tolist())
    return f'<path d="{path}" stroke="{colour}" stroke-width="{size:.1f}" stroke-linecap="round"/>'


def _text(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}">{escape(text)}</text>'

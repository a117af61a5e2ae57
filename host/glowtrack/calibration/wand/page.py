"""The reports, each as one HTML page that stands alone."""

from collections.abc import Iterable
from html import escape
from itertools import pairwise

import numpy as np

from glowtrack.calibration.wand import plots, words
from glowtrack.calibration.wand.solve import WandCalibration
from glowtrack.calibration.wand.verify import GRID, Verification

STEPS = np.array([0.75, 1.5, 3, 6])  # where the colours change, in medians
STYLE = """
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left }
.warning { border-left: 4px solid #f17c33; padding-left: .8rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(var(--least), 1fr)); gap: 1rem }
figure { margin: 0 }
svg { width: 100%; max-width: 36rem; background: #8881; border: 1px solid #8884 }
text { font-size: 12px; text-anchor: middle; fill: currentColor }
.legend span { margin-right: 1rem; white-space: nowrap }
.legend i { display: inline-block; width: .8rem; height: .8rem; margin-right: .3rem }
"""


def report_page(calibration: WandCalibration) -> str:
    report = calibration.report
    steps_px = STEPS * np.median([each.median_px for each in report.cameras])
    steps_mm = STEPS * 1000 * report.expected_m(50)
    rows = [_row("th", words.HEADINGS), *(_row("td", words.camera_row(each)) for each in report.cameras)]
    images = [_figure(plots.image_plot(each, steps_px), each.camera.name) for each in report.cameras]
    layers = [
        _figure(plots.volume_plot(report, layer, steps_mm), f"z = {z:.2f} m")
        for layer, z in enumerate(report.accuracy.points[0, 0, :, 2])
    ]
    return f"""{_head("Wand calibration")}
{"".join(f"<p>{escape(line)}</p>" for line in words.summary(calibration))}
{"".join(f'<p class="warning">{escape(line)}</p>' for line in calibration.warnings)}
<h2>Cameras</h2>
<table>{"".join(rows)}</table>
<p>Each dot is a blob of the wand, coloured by its distance from its marker. Where an image has no dots, the intrinsics
were not checked. A patch of large residuals means that they do not fit there.</p>
{plots.legend(steps_px, "px")}
<div class="plots" style="--least: 13rem">{"".join(images)}</div>
<h2>Wand length</h2>
<p>The distance between the end markers, each triangulated alone, less that in the wand's file.</p>
{plots.length_plot(report)}
<h2>Expected error</h2>
<p>The RMS error of one marker that every camera facing it sees, from the blobs' noise and from the uncertainty of the
calibration. Dots show the wave. An error in the wand's file scales all distances, and is not included.</p>
{plots.legend(steps_mm, "mm")}
<div class="plots" style="--least: 20rem">{"".join(layers)}</div>
</html>
"""


def verification_page(found: Verification) -> str:
    rows = [_row("th", words.CHECK_HEADINGS), *(_row("td", words.check_row(each)) for each in found.checks)]
    return f"""{_head("Verification")}
<p{' class="warning"' * bool(found.faults())}><b>{escape(found.verdict())}</b></p>
{"".join(f"<p>{escape(line)}</p>" for line in found.figures())}
<h2>Length error by position</h2>
<p>The distance between the wand's end markers, each triangulated alone, less that in its file: the size of the median
in each cell, seen from above. The wand did not visit the empty cells.</p>
{error_map(found)}
<h2>Cameras</h2>
<table>{"".join(rows)}</table>
</html>
"""


def error_map(found: Verification) -> str:
    """The fourth colour starts at the tolerance."""
    steps_mm, heights_m = (
        1e3 * found.tolerance_m * np.array([0.25, 0.5, 1, 2]),
        np.linspace(found.box[0, 2], found.box[1, 2], GRID[2] + 1),
    )
    layers = (
        _figure(plots.error_plot(found, layer, steps_mm), f"z = {low:.1f} to {high:.1f} m")
        for layer, (low, high) in enumerate(pairwise(heights_m))
    )
    return f'{plots.legend(steps_mm, "mm")}<div class="plots" style="--least: 18rem">{"".join(layers)}</div>'


def _head(title: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>"""


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"

"""A calibration's report as lines and rows of plain text, for the terminal and the page."""

import numpy as np

from glowtrack.calibration.wand.report import CameraReport
from glowtrack.calibration.wand.solve import WandCalibration
from glowtrack.calibration.wand.verify import CameraCheck

HEADINGS = ("camera", "residual px", "95 % px", "coverage", "blobs used", "clock ms", "focal px", "lens")
CHECK_HEADINGS = ("camera", "residual px", "coverage", "blobs used")


def camera_row(report: CameraReport) -> tuple[str, ...]:
    camera = report.camera
    assert camera.lens is not None
    return (
        camera.name,
        f"{report.median_px:.2f}",
        f"{report.worst_px:.2f}",
        f"{100 * report.coverage:.0f} %",
        f"{100 * report.used:.0f} %",
        f"{1000 * camera.time_offset_s:+.2f}",
        f"{camera.lens.K[0, 0]:.0f}",
        f"{camera.lens.model}, {'found' if report.new_lens else 'given'}",
    )


def check_row(check: CameraCheck) -> tuple[str, ...]:
    cells = f"{check.residual_px:.2f}", f"{100 * check.coverage:.0f} %", f"{100 * check.used:.0f} %"
    return check.name, *("-" if cell.startswith("nan") else cell for cell in cells)


def summary(calibration: WandCalibration) -> list[str]:
    report = calibration.report
    size = " x ".join(f"{side:.1f}" for side in np.ptp(np.percentile(report.wave, [0.5, 99.5], axis=0), axis=0))
    return [
        f"Wand length: {1000 * report.length_m:.1f} mm by its file; measured {1000 * report.length_error_m:+.2f} mm "
        f"from that, with a spread of {1000 * report.length_spread_m:.2f} mm over {len(report.lengths_m):,} instants.",
        f"Expected error of a marker: under {1000 * report.expected_m(50):.2f} mm in half of the volume that two "
        f"cameras see, and under {1000 * report.expected_m(90):.2f} mm in nine tenths. The wave filled {size} m.",
        "The origin and axes are those of the calibration before."
        if calibration.kept_frame
        else "The origin and level are a guess. Set them with: glowtrack calibrate floor",
    ]

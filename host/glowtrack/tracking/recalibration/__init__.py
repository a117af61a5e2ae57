"""Calibration that goes on while tracking. docs/recalibration.md has the method."""

"""Calibration that goes on while tracking. docs/how-it-works/calibration.md has the method."""

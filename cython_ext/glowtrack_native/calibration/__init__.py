"""The inner loops of calibration."""

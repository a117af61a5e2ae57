"""A moving camera's pose over a plane."""

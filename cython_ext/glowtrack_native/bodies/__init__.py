"""Markers and blobs to the poses of rigid bodies."""

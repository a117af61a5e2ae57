"""Markers to skeletons."""

"""Blobs to markers in the world."""

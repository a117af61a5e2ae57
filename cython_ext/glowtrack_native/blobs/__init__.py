"""Pixels to blobs. This builds alone, for the nodes, and imports no other kernel."""

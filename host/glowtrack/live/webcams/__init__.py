"""Cameras that are plugged into the host. Each runs as a node, in a process of its own."""

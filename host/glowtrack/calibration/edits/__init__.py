"""Edits of a rig's files. Each is one step of its history, and returns what to tell the user."""

"""How programs on the host's own computer, such as the monitor, watch and command it.

See docs/how-it-works/architecture.md.
"""

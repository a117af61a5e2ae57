"""What an instant is made of. The kernel `instants` sorts frames into them."""

from glowtrack.geometry.arrays import Floats

View = tuple[int, int, Floats, Floats | None, Floats | None]  # rig time, camera index, pixels, areas, covariances

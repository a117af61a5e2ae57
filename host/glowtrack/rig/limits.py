"""How much the host takes. Past these comes a refusal that names the limit."""

MAX_CAMERAS = 128
MAX_BODIES = 256
MAX_MARKERS = 64  # on one body
MAX_PEOPLE = 16
MAX_PERSON_MARKERS = 128
MAX_BLOBS = 1024  # in one frame; a fuller frame counts as flooded
MAX_IMAGE_SIDE_PX = 8192
MAX_IMUS = MAX_CAMERAS + MAX_BODIES
MAX_NAME_LENGTH = 100  # in characters
MAX_SILENCE_S = 3600  # in a CSV take; a longer gap is a wrong stamp, and would fill the disk with lost poses
MAX_TIME_S = 4_500_000_000  # either side of zero: a stamp plus an offset still fits 64 bits of nanoseconds
MAX_NODES = 512  # connected at once, counting those without a camera
MAX_PACKETS_PER_S = 4000  # from one node; a camera at 300 Hz with 1024 blobs a frame sends 2400
MAX_CLOCK_ERROR = 0.05  # of an IMU's clock rate

"""A tracker that also tells which blob was which marker."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event
from glowtrack.tracking.instants import View
from glowtrack.tracking.results import Step
from glowtrack.tracking.tracker import Tracker

# Camera index, rig time, pixels (n, 2), and for each body * MAX_MARKERS + marker, or a negative number. Last, if any
# blob is uncertain, the xx, xy and yy (n, 3) that each adds to its camera's variance, in units of that variance.
LabelledView = tuple[int, int, Floats, NDArray[np.intc], Floats | None]


class _Labeller(Tracker):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.labelled: list[tuple[Step, list[LabelledView]]] = []

    def _end_step(self, step: Step, views: list[View]) -> None:
        kernel = self._kernel
        super()._end_step(step, views)
        blobs, sigmas_px = kernel.labelled_blobs(), kernel.sigmas_px
        extras = {c: extra / sigmas_px[c] ** 2 for c, extra in kernel.blob_covariances().items()}
        self.labelled.append((step, [(c, view_ns, *blobs[c], extras.get(c)) for view_ns, c, *_ in views if c in blobs]))


def labelled_steps(rig: Rig, events: Iterable[Event]) -> Iterator[tuple[Step, list[LabelledView]]]:
    tracker = _Labeller(rig)
    for event in events:
        if tracker.feed(event):
            yield from tracker.labelled
            tracker.labelled = []
    tracker.finish()
    yield from tracker.labelled

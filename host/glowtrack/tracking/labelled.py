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

# Camera index, rig time, pixels (n, 2), and for each body * MAX_MARKERS + marker, or a negative number.
LabelledView = tuple[int, int, Floats, NDArray[np.intc]]


class _Labeller(Tracker):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.labelled: list[tuple[Step, list[LabelledView]]] = []

    def _end_step(self, step: Step, views: list[View]) -> None:
        kernel = self._kernel
        super()._end_step(step, views)
        blobs = kernel.labelled_blobs()
        self.labelled.append((step, [(c, view_ns, *blobs[c]) for view_ns, c, *_ in views if c in blobs]))


def labelled_steps(rig: Rig, events: Iterable[Event]) -> Iterator[tuple[Step, list[LabelledView]]]:
    tracker = _Labeller(rig)
    for event in events:
        if tracker.feed(event):
            yield from tracker.labelled
            tracker.labelled = []
    tracker.finish()
    yield from tracker.labelled

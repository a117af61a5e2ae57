"""The markers of one instant and the blobs that each has used. Labelled blobs are fitted here, with no matching."""

from libc.string cimport memcpy, memset

from ..geometry.cameras cimport MAX_BLOBS, project, world_ray
from ..geometry.linalg cimport distance2
from ..geometry.panel cimport add_to_panel, clear_panel
from .triangulation cimport GATE, MAX_LABELS, cross_rays, fuse_inliers, gate_floor, miss_cost
from ..geometry.memory cimport reserve


cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const void* address)


cdef enum:
    MAX_LABELLED = 4096  # markers of one instant

cdef double TWIN_M = 0.1
cdef double TWIN_GATE = 12 * GATE


cdef bint first_guess(Fit* fit) noexcept nogil:
    """Crosses two of the rays, at a wide angle if there is one."""
    cdef double first[3]
    cdef double other[3]
    cdef const Sighting* s = fit.sightings
    cdef int a = 0, b, attempt
    while not world_ray(s[a].camera, s[a].xy, first):
        a += 1
        if a == fit.views:
            return False
    for attempt in range(2):
        for b in range(fit.views - 1, a, -1):
            if world_ray(s[b].camera, s[b].xy, other):
                if cross_rays(s[a].camera, first, s[b].camera, other, 0.005 if attempt else 0.3, fit.position):
                    return True
    return False


cdef class Fits:
    cdef int attach(self, const Camera* cameras, const double* variances, int count, int capacity) except -1:
        memory = self.memory = []
        self.cameras, self.variances, self.capacity = cameras, variances, capacity
        self.fits = <Fit*>reserve(memory, capacity, sizeof(Fit))
        self.sightings = <Sighting*>reserve(memory, count * MAX_BLOBS, sizeof(Sighting))
        self.used_by = <int**>reserve(memory, count, sizeof(int*))
        self.users = <int*>reserve(memory, count * MAX_BLOBS, sizeof(int))
        self.members = <int*>reserve(memory, count * MAX_BLOBS, sizeof(int))
        self.by_label = <int*>reserve(memory, MAX_LABELS, sizeof(int))
        return 0

    cdef void begin(self, const View* views, double** doubts_px, int count) noexcept nogil:
        cdef int v, blobs = 0
        self.views, self.doubts_px, self.view_count = views, doubts_px, count
        self.count = self.sighting_count = 0
        clear_panel(&self.panel)
        for v in range(count):
            add_to_panel(&self.panel, &self.cameras[views[v].camera])
            self.used_by[v] = self.users + blobs
            blobs += views[v].count
        memset(self.users, -1, blobs * sizeof(int))

    cdef void fit_labelled(self) noexcept nogil:
        """Sorts the blobs by label first, so that each marker's sightings are written and used in one go."""
        cdef int ends[MAX_LABELLED]
        cdef int labels[MAX_LABELLED]
        cdef int v, b, f, k, label, start = 0, groups = 0, most = min(self.capacity, <int>MAX_LABELLED)
        cdef const View* view
        cdef int* used_by
        cdef Fit* fit
        for v in range(self.view_count):  # count each label's blobs; by_label is never cleared, so check it
            view, used_by = &self.views[v], self.used_by[v]
            for b in range(view.count):
                label = view.labels[b]
                if label >= 0 and usable(self, v, b):
                    f = self.by_label[label]
                    if f >= groups or labels[f] != label:
                        if groups == most:
                            continue
                        f = self.by_label[label] = groups
                        labels[f], ends[f], groups = label, 0, groups + 1
                    ends[f] += 1
                    used_by[b] = f
        for f in range(groups):
            ends[f], start = start, start + ends[f]
        for v in range(self.view_count):
            used_by = self.used_by[v]
            for b in range(self.views[v].count):
                f, used_by[b] = used_by[b], -1
                if f >= 0:
                    self.members[ends[f]] = v * MAX_BLOBS + b
                    ends[f] += 1
        for f in range(groups):
            fit, start = &self.fits[self.count], ends[f - 1] if f else 0
            fit.label, fit.views, fit.proof, fit.panel = labels[f], ends[f] - start, 1, &self.panel
            fit.sightings = self.sightings + self.sighting_count
            for k in range(fit.views):
                b = self.members[start + k]
                sight(self, b // MAX_BLOBS, b % MAX_BLOBS, &fit.sightings[k])
                prefetch(fit.sightings[k].xy)
            if fit.views > 1 and first_guess(fit) and fuse_inliers(fit, GATE if fit.views > 2 else 4 * GATE):
                for k in range(fit.views):
                    self.used_by[fit.sightings[k].view][fit.sightings[k].blob] = self.count
                self.count, self.sighting_count = self.count + 1, self.sighting_count + fit.views

    cdef void keep(self, const Fit* fit) noexcept nogil:
        """Adds a marker made of unused blobs, unless it is one that is here already."""
        cdef int k, f = self.twin(fit)
        if f < 0:
            if self.count == self.capacity:
                return
            f = self.count
            self.count += 1
            self.fits[f] = fit[0]
            self.fits[f].sightings = self.sightings + self.sighting_count
            memcpy(self.fits[f].sightings, fit.sightings, fit.views * sizeof(Sighting))
            self.sighting_count += fit.views
        for k in range(fit.views):
            self.used_by[fit.sightings[k].view][fit.sightings[k].blob] = f

    cdef int twin(self, const Fit* fit) noexcept nogil:
        """The marker that these blobs just missed, or -1.

        Where the calibration is poor, two groups of cameras can each agree on a marker and not with each other.
        Two real markers so close would both show in some camera.
        """
        cdef const Fit* other
        cdef const Sighting* s
        cdef double xy[2]
        cdef int f, k, j
        for f in range(self.count):
            other = &self.fits[f]
            if distance2(other.position, fit.position) > TWIN_M * TWIN_M:
                continue
            for k in range(fit.views):
                s = &fit.sightings[k]
                if not project(s.camera, other.position, xy, NULL):
                    break
                if miss_cost(s, s.xy[0] - xy[0], s.xy[1] - xy[1], gate_floor()) > TWIN_GATE:
                    break
                j = 0
                while j < other.views and other.sightings[j].view != s.view:
                    j += 1
                if j < other.views:
                    break
            else:
                return f
        return -1

"""Finds the markers that three or more cameras see. Two rays in one epipolar plane propose; further views confirm.

A marker that most cameras confirm takes its blobs at once, so the first few pairs of cameras use up nearly all the
blobs and the cost follows their number. The other groups wait, and are taken in order of their evidence.
"""

from libc.math cimport INFINITY, M_PI, log, sqrt

from ..geometry.blob_noise cimport add_extra, extra_of, invert2, weighed, widest
from ..geometry.cameras cimport FREE, MAX_BLOBS, in_image, project, world_ray
from .marker_table cimport sight, usable
from ..geometry.linalg cimport cross, dot, normalise, subtract
from ..geometry.neighbours cimport MAX_SWEEP, Spot, add_spot, first_from, sort_cloud
from .triangulation cimport GATE, cross_rays, fuse, fuse_inliers, gate_floor, image_covariance
from ..geometry.memory cimport reserve

cdef enum:
    MAX_GROUPS = 8192
    MAX_MEMBERS = 65536

cdef double UNSEEN = -0.7  # log of the chance that a camera misses a marker in its field of view
cdef double CONVINCING = 9  # evidence, as the log of the odds against chance, that needs no second look
cdef double LEAST_SINE = 0.01  # of the angle between two rays
cdef double SQUEEZE = 1.5  # a pixel spans up to this much more angle in a corner than on the axis
# The work allowed in a set, counted in projections. Past BUDGET_ON_TRUST it must be earned by finding markers, so
# noise gets no more however many cameras see it.
cdef long BUDGET = 20000, BUDGET_PER_BLOB = 40, BUDGET_ON_TRUST = 60000


cdef void drop_used(Matcher matcher, Sheet* sheet) noexcept nogil:
    cdef int k, kept = 0
    for k in range(sheet.open_count):
        sheet.open[kept] = sheet.open[k]
        kept += unused(matcher, sheet.open[k])
    sheet.open_count = kept


cdef class Matcher(Fits):
    cdef int attach(self, const Camera* cameras, const double* variances, int count, int capacity) except -1:
        Fits.attach(self, cameras, variances, count, capacity)
        self.rays = <Ray*>reserve(self.memory, count * MAX_BLOBS, sizeof(Ray))
        self.sheets = <Sheet*>reserve(self.memory, count, sizeof(Sheet))
        self.pairs = <int*>reserve(self.memory, 2 * MAX_PAIRS, sizeof(int))
        self.spots.spots = <Spot*>reserve(self.memory, count * MAX_BLOBS, sizeof(Spot))
        self.ranking.spots = <Spot*>reserve(self.memory, MAX_GROUPS, sizeof(Spot))
        self.open = <int*>reserve(self.memory, count * MAX_BLOBS, sizeof(int))
        self.groups = <Group*>reserve(self.memory, MAX_GROUPS, sizeof(Group))
        self.members = <int*>reserve(self.memory, MAX_MEMBERS, sizeof(int))
        self.grown = <int*>reserve(self.memory, count, sizeof(int))
        self.trial = <Sighting*>reserve(self.memory, count, sizeof(Sighting))
        return 0

    cdef void match(self) noexcept nogil:
        cdef int n = self.view_count, apart, a
        self.pair_count = self.member_count = self.ranking.count = self.ray_count = 0
        if n < 2:
            return
        self.gather()
        self.mark_floods()
        for apart in range(1, n // 2 + 1):
            for a in range(n if 2 * apart < n else apart):
                self.propose(&self.sheets[a], &self.sheets[(a + apart) % n])
        self.settle()

    cdef void gather(self) noexcept nogil:
        cdef Sheet* sheet
        cdef Ray* ray
        cdef const double* xy
        cdef double top, bottom, variance
        cdef int v, b
        for v in range(self.view_count):
            sheet = &self.sheets[v]
            sheet.camera, sheet.variance, sheet.extra = &self.cameras[self.views[v].camera], 0, 0
            sheet.cloud.spots, sheet.cloud.count = self.spots.spots + self.ray_count, 0
            sheet.open, top, bottom = self.open + self.ray_count, INFINITY, -INFINITY
            for b in range(self.views[v].count):
                ray, xy = &self.rays[self.ray_count], &self.views[v].xy[2 * b]
                if self.views[v].labels[b] != FREE or not usable(self, v, b):
                    continue
                if world_ray(sheet.camera, xy, ray.direction):
                    sight(self, v, b, self.trial)
                    variance = self.trial.variance + gate_floor()
                    ray.width = SQUEEZE * sqrt(variance + widest(self.trial.extra)) / sheet.camera.lens.fx
                    sheet.extra = max(sheet.extra, widest(self.trial.extra))
                    ray.view, ray.blob, ray.group = v, b, -1
                    sheet.open[sheet.cloud.count] = self.ray_count
                    add_spot(&sheet.cloud, xy[0], xy[1], 0, self.ray_count)
                    sheet.variance, top, bottom = max(sheet.variance, variance), min(top, xy[1]), max(bottom, xy[1])
                    self.ray_count += 1
            sheet.open_count = sheet.cloud.count
            if sheet.cloud.count:
                sort_cloud(&sheet.cloud)
                sheet.density = sheet.cloud.count / (
                    (sheet.cloud.spots[sheet.cloud.count - 1].p[0] - sheet.cloud.spots[0].p[0] + 100)
                    * (bottom - top + 100)
                )

    cdef void mark_floods(self) noexcept nogil:
        """A camera with far more blobs than most has one in every epipolar plane, so it may confirm but not propose."""
        cdef int v, w, seeing, fewer
        self.budget = BUDGET
        for v in range(self.view_count):
            seeing = fewer = 0
            if self.views[v].count > 64:
                for w in range(self.view_count):
                    seeing += self.views[w].count > 0
                    fewer += self.views[w].count > 0 and 64 + 4 * self.views[w].count < self.views[v].count
            self.sheets[v].flooded = fewer > 0 and 2 * fewer >= seeing
            if not self.sheets[v].flooded:
                self.budget = min(self.budget + BUDGET_PER_BLOB * self.sheets[v].cloud.count, BUDGET_ON_TRUST)

    cdef void propose(self, Sheet* a, Sheet* b) noexcept nogil:
        cdef double baseline[3]
        cdef double normal[3]
        cdef double bound, off, sine2, along
        cdef const Ray* ray
        cdef const Ray* other
        cdef int k, m
        if a.flooded or b.flooded or a.open_count == 0 or b.open_count == 0 or self.budget < 0:
            return
        drop_used(self, a)
        drop_used(self, b)
        subtract(b.camera.centre, a.camera.centre, baseline)
        if normalise(baseline) == 0:
            return
        for k in range(a.open_count):
            ray = &self.rays[a.open[k]]
            cross(baseline, ray.direction, normal)
            sine2 = dot(normal, normal)
            bound = GATE * (ray.width * ray.width + sine2 * (b.variance + b.extra) * (SQUEEZE / b.camera.lens.fx) ** 2)
            self.budget -= b.open_count >> 4
            for m in range(b.open_count):
                other = &self.rays[b.open[m]]
                off = dot(normal, other.direction)
                if off * off < bound and unused(self, b.open[m]):
                    along = dot(baseline, other.direction)
                    if off * off < GATE * (ray.width**2 * (1 - along * along) + other.width**2 * sine2):
                        self.consider(a.open[k], b.open[m])
                        if not unused(self, a.open[k]) or self.budget < 0:
                            break
            if self.budget < 0:
                return

    cdef bint meet(self, int i, int j, Fit* fit) noexcept nogil:
        """Starts a fit, under the gate's variances, from two rays. False if they do not meet."""
        cdef const Ray* a = &self.rays[i]
        cdef const Ray* b = &self.rays[j]
        cdef Sighting* s = self.trial
        fit.sightings, fit.views, fit.label, fit.proof, fit.panel = s, 2, FREE, 1, &self.panel
        sight(self, a.view, a.blob, s)
        sight(self, b.view, b.blob, s + 1)
        return (
            cross_rays(s[0].camera, a.direction, s[1].camera, b.direction, LEAST_SINE, fit.position)
            and fuse(fit, gate_floor())
            and fit.chi2 < GATE
        )

    cdef void consider(self, int i, int j) noexcept nogil:
        cdef Fit fit
        cdef Group* group
        cdef Ray* ray
        cdef double evidence, gain
        cdef int v, k, unseen = 0
        cdef bint known = self.rays[i].group >= 0 and self.rays[i].group == self.rays[j].group
        if not known:
            self.budget -= 4
            if not self.meet(i, j, &fit):
                return
            self.budget -= self.view_count
            self.grown[0], self.grown[1], evidence = i, j, -0.5 * fit.chi2
            for v in range(self.view_count):
                if v != self.rays[i].view and v != self.rays[j].view:
                    gain = self.confirm(&fit, v)
                    evidence += gain
                    unseen += gain == UNSEEN
            if fit.views > 3 and evidence > CONVINCING + (0 if fit.views > unseen + 1 else 2 * CONVINCING):
                if fuse_inliers(&fit, GATE) and fit.views > 2:
                    self.keep(&fit)
                    self.budget += BUDGET_PER_BLOB * fit.views * (fit.views > unseen)
                    return
            elif fit.views > 2 and self.ranking.count < MAX_GROUPS and self.member_count + fit.views <= MAX_MEMBERS:
                group = &self.groups[self.ranking.count]
                group.position, group.first, group.views = fit.position, self.member_count, fit.views
                for k in range(fit.views):
                    self.members[group.first + k] = self.grown[k]
                    ray = &self.rays[self.grown[k]]
                    if ray.group < 0 or self.groups[ray.group].views < fit.views:
                        ray.group = self.ranking.count
                self.member_count += fit.views
                add_spot(&self.ranking, -evidence, 0, 0, self.ranking.count)
        if self.pair_count < MAX_PAIRS:
            self.pairs[2 * self.pair_count], self.pairs[2 * self.pair_count + 1] = i, j
            self.pair_count += 1

    cdef double confirm(self, Fit* fit, int view) noexcept nogil:
        """Looks for the marker in one more view, and moves it toward the blob that it finds. Returns the evidence."""
        cdef const Sheet* sheet = &self.sheets[view]
        cdef const Spot* spot
        cdef double xy[2]
        cdef double J[6]
        cdef double PJ[6]
        cdef double S[3]
        cdef double plain[3]
        cdef double own[3]
        cdef double W[3]
        cdef double miss[2]
        cdef const double* extra
        cdef double reach, dx, dy, chi2, least = GATE, evidence, u, v
        cdef int k, i, j, first, best = -1
        if not project(sheet.camera, fit.position, xy, J) or not in_image(sheet.camera, xy):
            return 0
        image_covariance(J, fit.P, PJ, S)
        S[0] += sheet.variance
        S[2] += sheet.variance
        invert2(S, plain)
        reach = sqrt(GATE * (S[0] + sheet.extra))
        first = first_from(&sheet.cloud, xy[0] - reach)
        for k in range(first, min(sheet.cloud.count, first + MAX_SWEEP)):
            spot = &sheet.cloud.spots[k]
            dx, dy = spot.p[0] - xy[0], spot.p[1] - xy[1]
            if dx > reach:
                break
            own, extra = plain, extra_of(&self.views[view], self.rays[spot.index].blob) if sheet.extra else NULL
            if extra != NULL:
                own = S
                add_extra(own, extra)
                invert2(own, own)
            chi2 = weighed(own, dx, dy)
            if chi2 < least and unused(self, spot.index):
                least, best, miss[0], miss[1] = chi2, spot.index, dx, dy
                W = own
        if best < 0:
            return UNSEEN
        evidence = -0.5 * least - log(2 * M_PI * sheet.density / sqrt(W[0] * W[2] - W[1] * W[1]))
        if sheet.flooded and evidence < 0.5 * CONVINCING:  # a stray blob would pull a good marker aside
            return 0
        for i in range(3):  # a Kalman update; (u, v) is a row of the gain
            u, v = PJ[i] * W[0] + PJ[3 + i] * W[1], PJ[i] * W[1] + PJ[3 + i] * W[2]
            fit.position[i] += u * miss[0] + v * miss[1]
            for j in range(3):
                fit.P[3 * i + j] -= u * PJ[j] + v * PJ[3 + j]
        self.grown[fit.views] = best
        sight(self, view, self.rays[best].blob, &fit.sightings[fit.views])
        fit.views += 1
        return evidence

    cdef void settle(self) noexcept nogil:
        cdef Fit fit
        cdef Group* group
        cdef int g, k, ray
        fit.panel = &self.panel
        sort_cloud(&self.ranking)
        for g in range(self.ranking.count):
            group = &self.groups[self.ranking.spots[g].index]
            fit.position, fit.sightings, fit.views, fit.label = group.position, self.trial, 0, FREE
            for k in range(group.views):
                ray = self.members[group.first + k]
                if unused(self, ray):
                    sight(self, self.rays[ray].view, self.rays[ray].blob, &fit.sightings[fit.views])
                    fit.views += 1
            if fit.views > 2 and fuse_inliers(&fit, GATE) and fit.views > 2:
                fit.proof = 1 if -self.ranking.spots[g].p[0] > 0.4 * CONVINCING else 2
                self.keep(&fit)

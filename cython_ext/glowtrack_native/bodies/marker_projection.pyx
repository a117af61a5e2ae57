"""Where each of a body's markers should be in each view, and which blob it is matched with."""

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from ..geometry.cameras cimport Camera, View, project
from ..geometry.linalg cimport add_scaled, cross, dot, quat_to_matrix, rotate
from ..geometry.memory cimport reserve
from ..geometry.panel cimport MAX_FOURS, FourImages, project_all, spread_lanes, take_image

cdef double SAME_TIME_S = 5e-5
cdef double BORDER_PX = 30  # a marker predicted this far outside the image may yet be inside
cdef double MAY_MERGE = 2.3  # times the distance at which a camera's usual spots merge

CERTAIN = 0.09


cdef inline void marker_covariance(const double* P, const double* arm, double* C) noexcept nogil:
    """G P Gᵀ with G = [I, -[arm]x], for the 6 x 6 block of a 12 x 12 matrix that starts at P."""
    cdef double GP[18]
    cdef double column[3]
    cdef double turned[3]
    cdef int i, j
    for j in range(6):
        column[0], column[1], column[2] = P[36 + j], P[48 + j], P[60 + j]
        cross(column, arm, turned)
        for i in range(3):
            GP[6 * i + j] = P[12 * i + j] + turned[i]
    for i in range(3):
        cross(GP + 6 * i + 3, arm, C + 3 * i)
        add_scaled(C + 3 * i, 1, GP + 6 * i)


cdef inline double gap2(const double* a, const double* b) noexcept nogil:
    return (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1])


cdef class Sightings:
    def __init__(self, Sight sight, int most_markers):
        self.memory, self.sight = [], sight
        self.all = <Sighting*>reserve(self.memory, sight.cameras.count * most_markers, sizeof(Sighting))

    cdef void begin(self, const Shape* shape) noexcept nogil:
        cdef int i
        self.shape = shape
        for i in range(self.sight.count * shape.count):
            self.all[i].blob = UNMATCHED

    cdef void look(self, const Pose* at, const double* P, double slack_m) noexcept nogil:
        """Projects every marker, each at its own time, and keeps the matches. P (12, 12) may be NULL for zero."""
        cdef double R[9]
        cdef double C[9]
        cdef double point[3]
        cdef double velocity[3]
        cdef FourImages images[MAX_FOURS]
        cdef FourImages* four
        cdef double speed2 = 0, variance, dt_s
        cdef const Camera* camera
        cdef Sighting* s
        cdef bint timed = False, rolling = False, moved = False, seen
        cdef int m, v, i, lane, views = self.sight.count, markers = self.shape.count
        self.at = at[0]
        self.latest_s = self.doubt_m = 0
        quat_to_matrix(at.q, R)
        if P != NULL:
            for i in range(3):
                speed2 += (P[78 + 13 * i] + self.shape.spread ** 2 * P[117 + 13 * i]) / 3
        for v in range(4 * self.sight.panel.groups):
            images[v >> 2].dt_s[v & 3] = 0
        for v in range(views):
            rolling |= self.sight.camera(v).line_time_s != 0
            timed |= rolling or self.sight.views[v].t_s != self.sight.t_s
        for m in range(markers):
            rotate(R, self.shape.markers + 3 * m, self.arms + 3 * m)
            cross(at.w, self.arms + 3 * m, velocity)
            if P == NULL:
                memset(C, 0, sizeof(C))
            else:
                marker_covariance(P, self.arms + 3 * m, C)
            self.doubt_m = max(self.doubt_m, sqrt(fabs(C[0] + C[4] + C[8]) / 3))
            for i in range(3):
                point[i] = at.p[i] + self.arms[3 * m + i]
                velocity[i] += at.v[i]
                C[4 * i] += slack_m * slack_m
            if rolling:  # its row says when it was seen
                project_all(&self.sight.panel, point, NULL, images)
            for v in range(views if timed else 0):
                four, lane, camera = &images[v >> 2], v & 3, self.sight.camera(v)
                dt_s = self.sight.views[v].t_s - self.sight.t_s
                if rolling and four.seen[lane]:
                    dt_s += camera.line_time_s * max(0.0, min(camera.height, four.xy[1][lane]))
                self.all[v * markers + m].dt_s = dt_s
                four.dt_s[lane] = dt_s if fabs(dt_s) > SAME_TIME_S else 0
                moved |= fabs(dt_s) > SAME_TIME_S
            project_all(&self.sight.panel, point, &velocity[0] if moved else NULL, images)
            spread_lanes(images, self.sight.panel.groups, C)
            for v in range(views):
                s, four, lane, camera = &self.all[v * markers + m], &images[v >> 2], v & 3, self.sight.camera(v)
                seen = take_image(images, v, s.xy, s.J)
                if seen and moved:
                    self.latest_s = max(self.latest_s, fabs(four.dt_s[lane]))
                if not (
                    seen
                    and fabs(2 * four.xy[0][lane] - camera.width) < camera.width + 2 * BORDER_PX
                    and fabs(2 * four.xy[1][lane] - camera.height) < camera.height + 2 * BORDER_PX
                ):
                    s.blob = UNSEEN
                    continue
                if s.blob == UNSEEN:
                    s.blob = UNMATCHED
                variance = self.sight.variance(v)
                if timed:
                    variance += speed2 * s.dt_s * s.dt_s * dot(s.J, s.J)
                else:
                    s.dt_s = 0
                s.S[0], s.S[1], s.S[2] = four.S[0][lane] + variance, four.S[1][lane], four.S[2][lane] + variance

    cdef int match(self, double gate, bint only_certain) noexcept nogil:
        """Gives each unmatched marker its nearest blob, unless another marker is nearer to it. Counts the changes."""
        cdef double limit = (CERTAIN * self.shape.spread) ** 2, cost
        cdef int v, m, other, blob, changes = 0, n = self.shape.count
        cdef Sighting* row
        cdef Sighting* s
        for v in range(self.sight.count):
            row = self.all + v * n
            for m in range(n):
                s = &row[m]
                if s.blob != UNMATCHED:
                    continue
                if only_certain and s.S[0] + s.S[2] > 2 * limit * dot(s.J, s.J) + 4 * self.sight.variance(v):
                    continue
                if not self.sight.nearest(v, s.xy, s.S, gate, 1, &blob, &cost):
                    continue
                for other in range(n):
                    if row[other].blob == blob:
                        if gap2(row[other].xy, self.sight.views[v].xy + 2 * blob) > gap2(
                            s.xy, self.sight.views[v].xy + 2 * blob
                        ):
                            row[other].blob = UNMATCHED
                            continue
                        break
                else:
                    s.blob = blob
                    changes += 1
        return changes

    cdef int refuse_merged(self) noexcept nogil:
        """Drops each blob that its own marker shares with a close one that has none. Counts them."""
        cdef double between[2]
        cdef int v, m, other, refused = 0, n = self.shape.count
        cdef double merge2, apart2
        cdef const double* blob
        cdef Sighting* row
        for v in range(self.sight.count):
            row, merge2 = self.all + v * n, self.sight.merge_px[self.sight.views[v].camera] ** 2
            for other in range(n):
                if row[other].blob >= 0 or row[other].blob == UNSEEN:
                    continue
                for m in range(n):
                    apart2 = gap2(row[m].xy, row[other].xy)
                    if row[m].blob >= 0 and apart2 < MAY_MERGE * MAY_MERGE * merge2:
                        blob = self.sight.views[v].xy + 2 * row[m].blob
                        between[0] = (row[m].xy[0] + row[other].xy[0]) / 2
                        between[1] = (row[m].xy[1] + row[other].xy[1]) / 2
                        if apart2 < merge2 or gap2(blob, between) < gap2(blob, row[m].xy) + 2 * (
                            row[m].S[0] + row[m].S[2]
                        ):
                            row[m].blob = row[other].blob = MERGED
                            refused += 1
        return refused

    cdef int strangers(self) noexcept nogil:
        """How many usable blobs about the body it leaves unexplained, in the view that explains the most."""
        cdef int v, m, b, matched, most = 0, chosen = 0, count = 0, n = self.shape.count
        cdef double centre[2]
        cdef double J[6]
        cdef const View* view
        for v in range(self.sight.count):
            matched = 0
            for m in range(n):
                matched += self.all[v * n + m].blob >= 0
            if matched > most:
                most, chosen = matched, v
        if not (most and project(self.sight.camera(chosen), self.at.p, centre, J)):
            return 0
        view = &self.sight.views[chosen]
        for b in range(view.count):
            if gap2(view.xy + 2 * b, centre) < 2 * self.shape.radius ** 2 * dot(J, J):
                count += self.sight.usable(view.labels[b])
        return max(count - most, 0)

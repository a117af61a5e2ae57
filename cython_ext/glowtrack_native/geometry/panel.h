/* A point's images in four cameras at once, for OpenCV's lens with five terms. The operations and their order are
   those of `project` in cameras.pxd, so the result has the same bits, on any processor. */

typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));

#if defined(__x86_64__) && defined(__GLIBC__)
#define IN_LANES __attribute__((target_clones("avx2", "default")))
#else
#define IN_LANES
#endif

typedef struct {
    double R[9][4], t[3][4], k[5][4], fx[4], fy[4], cx[4], cy[4], skew[4], limit[4];
} FourCameras;

typedef struct {
    double xy[2][4], J[6][4];
    double S[3][4];
    double dt_s[4];
    long long seen[4];
} FourImages;

#define L(four_numbers) (*(lanes *)(four_numbers))
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])

/* With a velocity, each camera sees the point as it is after its image's dt_s. */
IN_LANES static inline void project_lanes(const FourCameras *cameras, int groups, const double *point,
                                          const double *velocity, FourImages *images) {
    const lanes zero = {0, 0, 0, 0};
    for (int g = 0; g < groups; g++) {
        const FourCameras *c = cameras + g;
        const lanes *R = (const lanes *)c->R, *k = (const lanes *)c->k;
        FourImages *out = images + g;
        lanes world[3], p[3];
        for (int i = 0; i < 3; i++) world[i] = point[i] + zero;
        for (int i = 0; velocity && i < 3; i++) world[i] += L(out->dt_s) * velocity[i];
        for (int i = 0; i < 3; i++) p[i] = DOT((R + 3 * i), world) + L(c->t[i]);
        lanes scale = 1 / p[2], x = p[0] * scale, y = p[1] * scale, r2 = x * x + y * y;
        lanes gain = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4])), slope = k[0] + r2 * (2 * k[1] + r2 * 3 * k[4]);
        lanes u = x * gain + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x);
        lanes v = y * gain + k[2] * (r2 + 2 * y * y) + 2 * k[3] * x * y;
        lanes uu = (gain + 2 * x * x * slope + 2 * k[2] * y + 6 * k[3] * x) * scale;
        lanes uv = 2 * (x * y * slope + k[2] * x + k[3] * y) * scale;
        lanes vv = (gain + 2 * y * y * slope + 6 * k[2] * y + 2 * k[3] * x) * scale;
        lanes uz = -uu * x - uv * y, vz = -uv * x - vv * y, fx = L(c->fx), fy = L(c->fy), skew = L(c->skew);
        lanes across[3] = {fx * uu + skew * uv, fx * uv + skew * vv, fx * uz + skew * vz};
        lanes down[3] = {fy * uv, fy * vv, fy * vz};
        L(out->xy[0]) = fx * u + skew * v + L(c->cx);
        L(out->xy[1]) = fy * v + L(c->cy);
        for (int i = 0; i < 3; i++) {
            L(out->J[i]) = R[i] * across[0] + R[3 + i] * across[1] + R[6 + i] * across[2];
            L(out->J[3 + i]) = R[i] * down[0] + R[3 + i] * down[1] + R[6 + i] * down[2];
        }
        L(out->seen) = (lanes)((p[2] > 1e-6) & (r2 < L(c->limit)));
    }
}

/* S = J C J^T, as xx, xy and yy. */
IN_LANES static inline void spread_lanes(FourImages *images, int groups, const double *C) {
    for (int g = 0; g < groups; g++) {
        const lanes *across = (const lanes *)images[g].J, *down = across + 3;
        lanes first[3], second[3];
        for (int i = 0; i < 3; i++) first[i] = DOT((C + 3 * i), across), second[i] = DOT((C + 3 * i), down);
        L(images[g].S[0]) = DOT(first, across);
        L(images[g].S[1]) = DOT(first, down);
        L(images[g].S[2]) = DOT(second, down);
    }
}

#undef L
#undef DOT

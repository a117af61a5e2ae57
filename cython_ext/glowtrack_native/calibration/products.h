/* The matrix products that are most of recalibration's work.
   Each element is summed in the same order on every processor, so the result has the same bits. */

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

#if defined(__x86_64__) && defined(__GLIBC__)
#define IN_QUADS __attribute__((target_clones("avx2", "default")))
#else
#define IN_QUADS
#endif

#define ROW 14
#define PANEL 8

/* The first `n` rows of Aᵀ W B, two at a time. A and B have `count` rows, and all rows are ROW long. */
IN_QUADS static void weighted_product(const double *weights, const double *A, const double *B, long count, long n,
                                      double *out) {
    for (long i = 0; i < n; i += 2, out += 2 * ROW) {
        quad a0 = {0}, a1 = {0}, a2 = {0}, b0 = {0}, b1 = {0}, b2 = {0};
        pair a3 = {0}, b3 = {0};
        for (long k = 0; k < count; k++) {
            const quad *row = (const quad *)(B + ROW * k);
            const pair end = *(const pair *)(row + 3);
            const double a = weights[k] * A[ROW * k + i], b = weights[k] * A[ROW * k + i + 1];
            a0 += a * row[0], a1 += a * row[1], a2 += a * row[2], a3 += a * end;
            b0 += b * row[0], b1 += b * row[1], b2 += b * row[2], b3 += b * end;
        }
        quad *first = (quad *)out, *second = (quad *)(out + ROW);
        first[0] = a0, first[1] = a1, first[2] = a2, *(pair *)(first + 3) = a3;
        second[0] = b0, second[1] = b1, second[2] = b2, *(pair *)(second + 3) = b3;
    }
}

/* M -= Uᵀ diag(scales) U in the lower triangle of the first `n` rows. U has PANEL rows, as long as M's. */
IN_QUADS static void subtract_panel(double *restrict M, long stride, long n, const double *restrict U,
                                    const double *scales) {
    for (long i = 0; i < n; i++, M += stride) {
        double factors[PANEL];
        for (long k = 0; k < PANEL; k++) factors[k] = scales[k] * U[k * stride + i];
        for (long j = 0; j <= i; j++) {
            double element = M[j];
            for (long k = 0; k < PANEL; k++) element -= factors[k] * U[k * stride + j];
            M[j] = element;
        }
    }
}

/* Weighted sums of a matrix's rows, which are most of the inertial filter's work.
   Each column is summed in the same order on every processor, so the result has the same bits. */

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

#define AT(matrix, row, column) (*(four *)(matrix + (row) * stride + (column)))

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef long long four_indices __attribute__((vector_size(32)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (four_indices){__VA_ARGS__})
#endif

#if defined(__x86_64__) && defined(__GLIBC__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* out = sum of weights[k] * rows[which[k]], over `length` columns rounded up to a multiple of four. */
WIDE static void weighted_rows(double *out, long length, const double *rows, long stride, const int *which,
                               const double *weights, long count) {
    const four zero = {0, 0, 0, 0};
    long j = 0;
    for (; j + 12 < length; j += 16) {
        four *sum = (four *)(out + j);
        four a = zero, b = zero, c = zero, d = zero;
        for (long k = 0; k < count; k++) {
            const four *row = (const four *)(rows + which[k] * stride + j);
            a += weights[k] * row[0], b += weights[k] * row[1], c += weights[k] * row[2], d += weights[k] * row[3];
        }
        sum[0] = a, sum[1] = b, sum[2] = c, sum[3] = d;
    }
    for (; j < length; j += 4) {
        four a = zero;
        for (long k = 0; k < count; k++) a += weights[k] * *(const four *)(rows + which[k] * stride + j);
        *(four *)(out + j) = a;
    }
}

/* Writes four rows of four at (i, j), and their transpose at (j, i). On the diagonal the two are averaged. */
#define PUT_MIRRORED(P, i, j, a, b, c, d)                                                         \
    do {                                                                                          \
        four even = SHUFFLE(a, b, 0, 4, 2, 6), odd = SHUFFLE(a, b, 1, 5, 3, 7);                   \
        four even2 = SHUFFLE(c, d, 0, 4, 2, 6), odd2 = SHUFFLE(c, d, 1, 5, 3, 7);                 \
        four e = SHUFFLE(even, even2, 0, 1, 4, 5), f = SHUFFLE(odd, odd2, 0, 1, 4, 5);            \
        four g = SHUFFLE(even, even2, 2, 3, 6, 7), h = SHUFFLE(odd, odd2, 2, 3, 6, 7);            \
        if (i == j)                                                                               \
            e = (e + a) * 0.5, f = (f + b) * 0.5, g = (g + c) * 0.5, h = (h + d) * 0.5;           \
        AT(P, i, j) = a, AT(P, i + 1, j) = b, AT(P, i + 2, j) = c, AT(P, i + 3, j) = d;           \
        AT(P, j, i) = e, AT(P, j + 1, i) = f, AT(P, j + 2, i) = g, AT(P, j + 3, i) = h;           \
    } while (0)

/* P -= Aᵀ B, where that is symmetric. A and B have `count` rows, and n is rounded up to a multiple of four. */
WIDE static void subtract_product(double *P, long n, long stride, const double *A, const double *B, long count) {
    for (long i = 0; i < n; i += 4)
        for (long j = 0; j <= i; j += 4) {
            four a = AT(P, i, j), b = AT(P, i + 1, j), c = AT(P, i + 2, j), d = AT(P, i + 3, j);
            for (long k = 0; k < count; k++) {
                const four row = AT(B, k, j);
                const double *factors = A + k * stride + i;
                a -= factors[0] * row, b -= factors[1] * row, c -= factors[2] * row, d -= factors[3] * row;
            }
            PUT_MIRRORED(P, i, j, a, b, c, d);
        }
}

/* Adds `change` to the first rows of P, right of their square corner, and keeps P symmetric. */
WIDE static void add_beside_corner(double *P, long n, long stride, const double *change, long rows) {
    for (long i = 0; i < rows; i += 4)
        for (long j = rows; j < n; j += 4) {
            four a = AT(P, i, j) + AT(change, i, j), b = AT(P, i + 1, j) + AT(change, i + 1, j);
            four c = AT(P, i + 2, j) + AT(change, i + 2, j), d = AT(P, i + 3, j) + AT(change, i + 3, j);
            PUT_MIRRORED(P, i, j, a, b, c, d);
        }
}

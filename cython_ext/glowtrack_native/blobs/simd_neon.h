/* The primitives of simd.h in NEON. 32-bit systems are built for processors without it, so there it is
 * switched on for these functions alone and looked for at run time. */
#ifdef __aarch64__
#define HAS_NEON 1
#else
#include <sys/auxv.h>
#define HAS_NEON (getauxval(AT_HWCAP) & HWCAP_ARM_NEON)
#pragma GCC push_options
#if __ARM_ARCH < 7
#pragma GCC target("arch=armv7-a+fp")
#endif
#pragma GCC target("fpu=neon")
#endif
#include <arm_neon.h>

#define NAMED(name) name##_neon
#define TARGET
#define LANES 4
#define AT8(p, i) vld1q_u8((p) + 16 * (i))
#define AT16(p, i) vreinterpretq_u16_u8(AT8(p, i))

/* Adds neighbouring bytes: those of `a` fill the low half, those of `b` the high half. */
BLOB_INLINE uint8x16_t add_pairs(uint8x16_t a, uint8x16_t b) {
#ifdef __aarch64__
    return vpaddq_u8(a, b);
#else
    return vcombine_u8(vpadd_u8(vget_low_u8(a), vget_high_u8(a)), vpadd_u8(vget_low_u8(b), vget_high_u8(b)));
#endif
}
/* One bit from each of 64 bytes that are all ones or all zeros. */
BLOB_INLINE uint64_t bits_of(const uint8x16_t lit[4]) {
    uint8x16_t place = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    uint8x16_t sums = add_pairs(add_pairs(lit[0] & place, lit[1] & place), add_pairs(lit[2] & place, lit[3] & place));
    return vgetq_lane_u64(vreinterpretq_u64_u8(add_pairs(sums, sums)), 0);
}
/* Narrowing brings a comparison's result into one register sooner than a maximum across the vector would. */
BLOB_INLINE int any_of(uint16x8_t lit) { return vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16(lit, 4)), 0) != 0; }

typedef uint8x16_t Top_neon;
BLOB_INLINE uint8x16_t top8_neon(uint8x16_t top, const uint8_t *p) {
    return vmaxq_u8(top, vmaxq_u8(vmaxq_u8(AT8(p, 0), AT8(p, 1)), vmaxq_u8(AT8(p, 2), AT8(p, 3))));
}
BLOB_INLINE uint8x16_t top16_neon(uint8x16_t top, const uint8_t *p) {
    uint16x8_t line = vmaxq_u16(vmaxq_u16(AT16(p, 0), AT16(p, 1)), vmaxq_u16(AT16(p, 2), AT16(p, 3)));
    return vreinterpretq_u8_u16(vmaxq_u16(vreinterpretq_u16_u8(top), line));
}
BLOB_INLINE int any8_neon(uint8x16_t top, int threshold) {
    return any_of(vreinterpretq_u16_u8(vcgtq_u8(top, vdupq_n_u8(threshold))));
}
BLOB_INLINE int any16_neon(uint8x16_t top, int threshold) {
    return any_of(vcgtq_u16(vreinterpretq_u16_u8(top), vdupq_n_u16(threshold)));
}
BLOB_INLINE uint64_t lit8_neon(const uint8_t *p, int threshold) {
    uint8x16_t lit[4];
    for (int i = 0; i < 4; i++) lit[i] = vcgtq_u8(AT8(p, i), vdupq_n_u8(threshold));
    return bits_of(lit);
}
BLOB_INLINE uint64_t lit16_neon(const uint8_t *p, int threshold) {
    uint16x8_t limit = vdupq_n_u16(threshold);
    uint8x16_t lit[4];
    for (int i = 0; i < 4; i++)
        lit[i] = vcombine_u8(vmovn_u16(vcgtq_u16(AT16(p, 2 * i), limit)),
                             vmovn_u16(vcgtq_u16(AT16(p, 2 * i + 1), limit)));
    return bits_of(lit);
}
BLOB_INLINE Floats4 load8_neon(const uint8_t *p) {
    uint32_t four;
    memcpy(&four, p, 4);
    return (Floats4)vcvtq_f32_u32(vmovl_u16(vget_low_u16(vmovl_u8(vreinterpret_u8_u32(vdup_n_u32(four))))));
}
BLOB_INLINE Floats4 load16_neon(const uint8_t *p) {
    return (Floats4)vcvtq_f32_u32(vmovl_u16(vreinterpret_u16_u8(vld1_u8(p))));
}
BLOB_INLINE Floats4 larger_neon(Floats4 a, Floats4 b) { return (Floats4)vmaxq_f32((float32x4_t)a, (float32x4_t)b); }
#include "simd_loops.h"
#undef AT8
#undef AT16

#ifndef __aarch64__
#pragma GCC pop_options
#endif

static int vector_paths(Path *out) {
    if (!HAS_NEON) return 0;
    out[0] = PATH(neon);
    return 1;
}

/* NEON, for ARMv7 and AArch64. */
#include "routines.h"

#if SNN_ARM
#include <arm_neon.h>

#define ROUTINES snn_folded_neon
#define TARGET SNN_TARGET_NEON
#define OP TARGET SNN_INLINE
#define LANES 4
#define PARTS 4
#define UNROLL_VECTORS SNN_UNROLL
#define FIRED_SLOTS (2 * LANES)
#define HAS_BYTES 0
#define UNIT 4
#define INTERLEAVES 0
#define PRODUCT_BLOCKS 1
#define TAPS 1
#define EVENTS 2
#define TALLY_SLOTS 8
#ifdef __aarch64__
#define PRODUCT_CELLS 4
#define GATHER_BLOCKS 4
#define TAP_CELLS 4
#else
#define PRODUCT_CELLS 2
#define GATHER_BLOCKS 2
#define TAP_CELLS 2
#endif
#define PRODUCT_CYCLES 6.5f
#define GATHER_CYCLES 8.5f
#define LIST_CYCLES 60.0f
#define WINDOW_CYCLES 150.0f

typedef int32x4_t lanes;
typedef uint32x4_t tally;
typedef struct {
    lanes part[PARTS];
} block;

OP lanes load(const int32_t *from) { return vld1q_s32(from); }
OP void store(int32_t *to, lanes x) { vst1q_s32(to, x); }
OP lanes splat(int32_t x) { return vdupq_n_s32(x); }
OP lanes subtract(lanes a, lanes b) { return vsubq_s32(a, b); }
OP lanes multiply(lanes a, lanes b) { return vmulq_s32(a, b); }
OP lanes least(lanes a, lanes b) { return vminq_s32(a, b); }
OP lanes most(lanes a, lanes b) { return vmaxq_s32(a, b); }
OP block in_order(block sums) { return sums; }

/* Unsigned, since some compilers spell vaddq_s32 as a signed addition that may not wrap. */
OP lanes add(lanes a, lanes b)
{
    return vreinterpretq_s32_u32(vaddq_u32(vreinterpretq_u32_s32(a), vreinterpretq_u32_s32(b)));
}

/* A saturated sum and a wrapped one differ in sign exactly when the sum overflows. */
OP lanes add_checked(lanes v, lanes added, lanes *overflow)
{
    const lanes sum = vqaddq_s32(v, added);
    *overflow = vorrq_s32(*overflow, veorq_s32(sum, add(v, added)));
    return sum;
}

OP bool any_negative(lanes x)
{
    const int32x2_t folded = vorr_s32(vget_low_s32(x), vget_high_s32(x));
    return (vget_lane_s32(folded, 0) | vget_lane_s32(folded, 1)) < 0;
}

OP lanes scaled(lanes x, const float *factors)
{
    return vcvtq_s32_f32(vmulq_f32(vcvtq_f32_s32(x), vld1q_f32(factors)));
}

OP lanes plus_one_from(lanes x, lanes value, lanes bound)
{
    return subtract(x, vreinterpretq_s32_u32(vcgeq_s32(value, bound)));
}

OP void store_clipped(int16_t *counts, const lanes *fired, int32_t max_count)
{
    const uint16x8_t words = vcombine_u16(vqmovun_s32(fired[0]), vqmovun_s32(fired[1]));
    vst1q_u16((uint16_t *)counts, vminq_u16(words, vdupq_n_u16((uint16_t)max_count)));
}

OP tally no_tally(void) { return vdupq_n_u32(0); }

OP void add_to_tally(tally *active, tally *sent, const int16_t *counts, const int16_t *fan_out)
{
    const uint16x8_t ones = vminq_u16(vld1q_u16((const uint16_t *)counts), vdupq_n_u16(1));
    *active = vpadalq_u16(*active, ones);
    *sent = vpadalq_u16(*sent, vmulq_u16(ones, vld1q_u16((const uint16_t *)fan_out)));
}

OP uint32_t total(tally x)
{
    const uint32x2_t folded = vadd_u32(vget_low_u32(x), vget_high_u32(x));
    return vget_lane_u32(vpadd_u32(folded, folded), 0);
}

/* Adds a block of weights times one lane of the counts. A macro, as the lane must be a constant. */
#define ADD_SCALED(sums, low, high, counts, lane)                                                  \
    do {                                                                                           \
        const int16x8_t a = (low), b = (high);                                                     \
        lanes *part = (sums)->part;                                                                \
        part[0] = vmlal_lane_s16(part[0], vget_low_s16(a), counts, lane);                          \
        part[1] = vmlal_lane_s16(part[1], vget_high_s16(a), counts, lane);                         \
        part[2] = vmlal_lane_s16(part[2], vget_low_s16(b), counts, lane);                          \
        part[3] = vmlal_lane_s16(part[3], vget_high_s16(b), counts, lane);                         \
    } while (0)

OP void add_unit(block *sums, const int16_t *counts, const int16_t *weights)
{
    const int16x4_t four = vld1_s16(counts);
    ADD_SCALED(sums, vld1q_s16(weights), vld1q_s16(weights + 8), four, 0);
    ADD_SCALED(sums, vld1q_s16(weights + 16), vld1q_s16(weights + 24), four, 1);
    ADD_SCALED(sums, vld1q_s16(weights + 32), vld1q_s16(weights + 40), four, 2);
    ADD_SCALED(sums, vld1q_s16(weights + 48), vld1q_s16(weights + 56), four, 3);
}

OP void add_taps(block *sums, const int16_t *window, const uint32_t *offsets,
                 const int16_t *weights, size_t depth)
{
    (void)depth;
    SNN_UNROLL
    for (size_t p = 0; p < PARTS; p += 2) {
        const int16x8_t x = vld1q_s16(window + *offsets + p * LANES);
        const int16x8_t w = vld1q_s16(weights + p * LANES);
        sums->part[p] = vmlal_s16(sums->part[p], vget_low_s16(x), vget_low_s16(w));
        sums->part[p + 1] = vmlal_s16(sums->part[p + 1], vget_high_s16(x), vget_high_s16(w));
    }
}

OP int16x8_t load_row(const char *row, size_t half, bool are_words)
{
    if (are_words)
        return vld1q_s16((const int16_t *)row + 8 * half);
    const int8x16_t bytes = vld1q_s8((const int8_t *)row);
    return vmovl_s8(half ? vget_high_s8(bytes) : vget_low_s8(bytes));
}

OP void add_rows(block *sums, const char *const *rows, size_t at, const uint32_t *entries,
                 bool are_words)
{
    const int16x4_t both = vreinterpret_s16_u32(vld1_u32(entries));
    const char *one = rows[0] + at, *other = rows[1] + at;
    ADD_SCALED(sums, load_row(one, 0, are_words), load_row(one, 1, are_words), both, 0);
    ADD_SCALED(sums, load_row(other, 0, are_words), load_row(other, 1, are_words), both, 2);
}

/* Each lane keeps its own bit, and pairwise sums join them. */
OP uint32_t active_slots(const int16_t *counts)
{
    const uint8x8_t bits = vcreate_u8(UINT64_C(0x8040201008040201));
    const int16x8_t a = vld1q_s16(counts), b = vld1q_s16(counts + 8);
    const uint8x8_t pairs = vpadd_u8(vand_u8(vmovn_u16(vtstq_s16(a, a)), bits),
                                     vand_u8(vmovn_u16(vtstq_s16(b, b)), bits));
    const uint8x8_t quads = vpadd_u8(pairs, pairs);
    return vget_lane_u16(vreinterpret_u16_u8(vpadd_u8(quads, quads)), 0);
}

OP void list_lanes(const int16_t *counts, const uint16_t *chosen, uint32_t first, uint32_t *entries)
{
    const uint16x4_t order = vld1_u16(chosen);
    const uint8x8_t bytes = vreinterpret_u8_u16(vmla_n_u16(vdup_n_u16(0x0100), order, 0x0202));
    const uint16x4x2_t halves = {{
        vreinterpret_u16_u8(vtbl1_u8(vld1_u8((const uint8_t *)counts), bytes)),
        vadd_u16(order, vdup_n_u16((uint16_t)first)),
    }};
    vst2_u16((uint16_t *)entries, halves);
}

#include "listing.h"

#include "body.h"
#endif

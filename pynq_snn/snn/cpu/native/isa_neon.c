/* NEON, for ARMv7 and AArch64. */
#include "routines.h"

#if SNN_ARM
#include <arm_neon.h>

#define ROUTINES snn_neon
#define TARGET SNN_TARGET_NEON
#define OP TARGET SNN_INLINE
#define VECTOR_BYTES 16
#define MOST_VECTORS 4
#define LANES 4
#define GROUP 4
#define ROW_CYCLES 6.0f

typedef int16x8_t shorts;
typedef int32x4_t ints, lanes;
typedef uint16x8_t tally;

OP lanes load(const int32_t *from) { return vld1q_s32(from); }
OP void store(int32_t *to, lanes x) { vst1q_s32(to, x); }
OP lanes zeros(void) { return vdupq_n_s32(0); }
OP shorts no_shorts(void) { return vdupq_n_s16(0); }
OP ints no_ints(void) { return zeros(); }
OP tally no_tally(void) { return vdupq_n_u16(0); }

OP uint64_t total(tally sent)
{
    const uint64x2_t halves = vpaddlq_u32(vpaddlq_u16(sent));
    return vgetq_lane_u64(halves, 0) + vgetq_lane_u64(halves, 1);
}

OP void add_bytes(shorts *low, shorts *high, const int8_t *row, uint32_t amount)
{
    const uint16x8_t pairs = vld1q_u16((const uint16_t *)row);
    const int16_t count = (int8_t)amount;
    *low = vmlaq_n_s16(*low, vreinterpretq_s16_u16(vandq_u16(pairs, vdupq_n_u16(0xFF))), count);
    *high = vmlaq_n_s16(*high, vreinterpretq_s16_u16(vshrq_n_u16(pairs, 8)), count);
}

/* `pairs` adds each pair of bytes as one number, from which `low_sums` takes the high bytes. */
OP void add_spikes(shorts *pairs, shorts *high, const int8_t *one, const int8_t *other)
{
    const uint16x8_t a = vld1q_u16((const uint16_t *)one), b = vld1q_u16((const uint16_t *)other);
    *pairs = vreinterpretq_s16_u16(vaddq_u16(vreinterpretq_u16_s16(*pairs), vaddq_u16(a, b)));
    const uint16x8_t with_one = vsraq_n_u16(vreinterpretq_u16_s16(*high), a, 8);
    *high = vreinterpretq_s16_u16(vsraq_n_u16(with_one, b, 8));
}

OP shorts low_sums(shorts pairs, shorts high) { return vmlsq_n_s16(pairs, high, 256); }

OP void add_words(ints *low, ints *high, const int8_t *row, uint32_t amount)
{
    const int16x4x2_t words = vld2_s16((const int16_t *)row);
    *low = vmlal_n_s16(*low, words.val[0], (int16_t)amount);
    *high = vmlal_n_s16(*high, words.val[1], (int16_t)amount);
}

OP void add_drawn(shorts *low, shorts *high, tally *sent, const int8_t *row, uint32_t amount,
                  const struct snn_draw *draw, size_t lane)
{
    const uint8x16_t codes = vld1q_u8((const uint8_t *)row), one = vdupq_n_u8(1);
    const uint8x16_t chosen = vcgeq_u8(codes, vreinterpretq_u8_u16(vld1q_u16(draw->least + lane)));
    const uint8x16_t counts = vbslq_u8(vtstq_u8(codes, one), vdupq_n_u8((uint8_t)(amount >> 8)),
                                       vdupq_n_u8((uint8_t)amount));
    const shorts pairs = vreinterpretq_s16_u8(vandq_u8(counts, chosen));
    const shorts wmax = vld1q_s16(draw->wmax + lane);
    *sent = vpadalq_u8(*sent, vandq_u8(chosen, one));
    *low = vmlaq_s16(*low, vshrq_n_s16(vshlq_n_s16(pairs, 8), 8), wmax);
    *high = vmlaq_s16(*high, vshrq_n_s16(pairs, 8), wmax);
}

OP void add_wide_drawn(ints *low, ints *high, tally *sent, const int8_t *row, uint32_t amount,
                       const struct snn_draw *draw, size_t lane)
{
    const uint16x4x2_t halves = vld2_u16((const uint16_t *)row);
    const uint16x8_t codes = vcombine_u16(halves.val[0], halves.val[1]);
    const uint16x4_t least = vld1_u16(draw->least + lane);
    const uint16x8_t chosen = vcgeq_u16(codes, vcombine_u16(least, least));
    const uint16x8_t amounts = vbslq_u16(vtstq_u16(codes, vdupq_n_u16(1)),
                                         vdupq_n_u16(amount >> 16), vdupq_n_u16((uint16_t)amount));
    const shorts counts = vreinterpretq_s16_u16(vandq_u16(amounts, chosen));
    const int16x4_t wmax = vld1_s16(draw->wmax + lane);
    *sent = vsubq_u16(*sent, chosen);
    *low = vmlal_s16(*low, vget_low_s16(counts), wmax);
    *high = vmlal_s16(*high, vget_high_s16(counts), wmax);
}

/* Unsigned, since some compilers spell vaddq_s32 as a signed addition that may not wrap. */
OP lanes add(lanes a, lanes b)
{
    return vreinterpretq_s32_u32(vaddq_u32(vreinterpretq_u32_s32(a), vreinterpretq_u32_s32(b)));
}

OP lanes subtract(lanes a, lanes b)
{
    return vreinterpretq_s32_u32(vsubq_u32(vreinterpretq_u32_s32(a), vreinterpretq_u32_s32(b)));
}

OP void flush_ints(int32_t *sums, ints x) { store(sums, add(load(sums), x)); }

OP void flush_shorts(int32_t *sums, shorts x, uint16_t bias)
{
    x = vreinterpretq_s16_u16(vsubq_u16(vreinterpretq_u16_s16(x), vdupq_n_u16(bias)));
    store(sums, vaddw_s16(load(sums), vget_low_s16(x)));
    store(sums + LANES, vaddw_s16(load(sums + LANES), vget_high_s16(x)));
}

OP void add_products(ints *sums, const int16_t *counts, const int16_t *weights)
{
    *sums = vmlal_s16(*sums, vld1_s16(counts), vld1_s16(weights));
}

OP lanes halve(lanes x) { return vshrq_n_s32(x, 1); }
OP lanes both(lanes a, lanes b) { return vandq_s32(a, b); }

OP bool any_negative(lanes x)
{
    const int32x2_t folded = vorr_s32(vget_low_s32(x), vget_high_s32(x));
    return (vget_lane_s32(folded, 0) | vget_lane_s32(folded, 1)) < 0;
}

OP bool all_negative(lanes x) { return !any_negative(vmvnq_s32(x)); }

/* A saturated sum and a wrapped one differ in sign exactly when the sum overflows. */
OP lanes integrate(lanes v, lanes added, lanes floor, lanes *overflow)
{
    const lanes sum = add(v, added);
    *overflow = vorrq_s32(*overflow, veorq_s32(sum, vqaddq_s32(v, added)));
    return vmaxq_s32(sum, floor);
}

OP void fire(lanes *v, lanes *fired, lanes threshold)
{
    const lanes fires = vreinterpretq_s32_u32(vcgeq_s32(*v, threshold));
    *v = subtract(*v, both(threshold, fires));
    *fired = subtract(*fired, fires);
}

OP lanes fire_most(lanes *v, lanes threshold, const float *inverse, int32_t most)
{
    const lanes quotient = vcvtq_s32_f32(vmulq_f32(vcvtq_f32_s32(*v), vld1q_f32(inverse)));
    const lanes fired = vminq_s32(vmaxq_s32(quotient, zeros()), vdupq_n_s32(most));
    *v = vmlsq_s32(*v, fired, threshold);
    return fired;
}

OP void store_counts(int16_t *counts, const lanes *fired)
{
    for (size_t k = 0; k < GROUP; k++)
        vst1_s16(counts + k * LANES, vmovn_s32(fired[k]));
}

OP void decay(int32_t *x, const int32_t *factors)
{
    for (size_t k = 0; k < SNN_STRIP; k += 2) {
        const int64x2_t products = vmull_s32(vld1_s32(x + k), vld1_s32(factors + k));
        vst1_s32(x + k, vrshrn_n_s64(products, SNN_DECAY_BITS));
    }
}

OP uint32_t count_bits(uint64_t mask)
{
#ifdef __aarch64__
    return (uint32_t)__builtin_popcountll(mask);
#else
    /* Moving a result out of NEON stalls a Cortex-A9 for longer than this takes. */
    return snn_count_bits(mask);
#endif
}

/* Each lane keeps its own bit of a byte, and three rounds of pairwise sums join them. */
OP uint64_t active_slots(const int16_t *counts)
{
    const uint8x8_t bits = vcreate_u8(UINT64_C(0x8040201008040201));
    uint8x8_t parts[8];
    for (size_t k = 0; k < 8; k++) {
        const int16x8_t x = vld1q_s16(counts + 8 * k);
        parts[k] = vand_u8(vmovn_u16(vtstq_s16(x, x)), bits);
    }
    const uint8x8_t low = vpadd_u8(vpadd_u8(parts[0], parts[1]), vpadd_u8(parts[2], parts[3]));
    const uint8x8_t high = vpadd_u8(vpadd_u8(parts[4], parts[5]), vpadd_u8(parts[6], parts[7]));
    return vget_lane_u64(vreinterpret_u64_u8(vpadd_u8(low, high)), 0);
}

#include "listing.h"

#include "body.h"
#endif

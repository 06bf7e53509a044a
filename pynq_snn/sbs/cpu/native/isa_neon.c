/* NEON, for ARMv7 and AArch64: 4 neurons at a time.
 *
 * vqdmulh gives floor(a x b / 2^31). States are stored negated, which makes that a ceiling, and
 * operands are shifted up to make the divisor right. Nothing comes near saturating.
 */
#include "routines.h"

#if SNN_ARM
#include <arm_neon.h>

#define ROUTINES sbs_neon
#define TARGET SNN_TARGET_NEON
#define LANES 4
#define OP TARGET static inline

typedef int32x4_t vector, sums, counts;

OP vector load(const sbs_cell *cells) { return vld1q_s32(&cells->whole); }
OP void store(sbs_cell *cells, vector h) { vst1q_s32(&cells->whole, h); }

static sbs_cell weight_cell(uint32_t weight) { return (sbs_cell){.whole = (int32_t)weight << 14}; }
static sbs_cell state_cell(uint32_t state) { return (sbs_cell){.whole = -(int32_t)state}; }
OP uint32_t state_of(sbs_cell cell) { return (uint32_t)-cell.whole; }

OP int32_t add_lanes(int32x4_t x)
{
    const int32x2_t halves = vadd_s32(vget_low_s32(x), vget_high_s32(x));
    return vget_lane_s32(vpadd_s32(halves, halves), 0);
}

OP sums no_sums(void) { return vdupq_n_s32(0); }
OP sums add_products(sums s, vector h, vector w) { return vsubq_s32(s, vqdmulhq_s32(h, w)); }

OP void find_gains(const sums *s, uint32_t increment, sbs_cell *gains)
{
    /* All sums first: on a Cortex-A9, each switch from NEON to scalar work stalls. */
    for (size_t p = 0; p < LANES; p++)
        gains[p].whole = add_lanes(s[p]);
    for (size_t p = 0; p < LANES; p++)
        gains[p].whole = (int32_t)sbs_gain(increment, (uint32_t)gains[p].whole) << 1;
}

OP vector decay_factor(uint32_t decay) { return vdupq_n_s32((int32_t)decay); }
OP vector scale(vector h, vector by) { return vqdmulhq_s32(vshlq_n_s32(h, 7), vshlq_n_s32(by, 8)); }

OP vector grow(vector h, vector w, sbs_cell gain, vector decay)
{
    return scale(h, vaddq_s32(decay, vqdmulhq_n_s32(w, gain.whole)));
}

OP vector pool(vector h, uint32_t decay, int32_t lane, uint32_t increment)
{
    static const int32_t lanes[LANES] = {0, 1, 2, 3};
    const vector chosen = vreinterpretq_s32_u32(vceqq_s32(vld1q_s32(lanes), vdupq_n_s32(lane)));
    return vsubq_s32(scale(h, decay_factor(decay)),
                     vandq_s32(chosen, vdupq_n_s32((int32_t)increment)));
}

OP counts no_counts(void) { return vdupq_n_s32(0); }

OP counts running_totals(vector h, counts before)
{
    counts x = vshrq_n_s32(vnegq_s32(h), SBS_DRAW_SHIFT);
    x = vaddq_s32(x, vextq_s32(no_counts(), x, 3));
    x = vaddq_s32(x, vextq_s32(no_counts(), x, 2));
    return vaddq_s32(x, before);
}

OP counts last_total(counts x) { return vdupq_lane_s32(vget_high_s32(x), 1); }
OP uint32_t last_of(counts x) { return (uint32_t)vgetq_lane_s32(x, 3); }

OP uint32_t count_at_most(const counts *totals, size_t vectors, uint32_t target)
{
    const counts limit = vdupq_n_s32((int32_t)target);
    counts tally = no_counts();
    for (size_t v = 0; v < vectors; v++)
        tally = vsubq_s32(tally, vreinterpretq_s32_u32(vcleq_s32(totals[v], limit)));
    return (uint32_t)add_lanes(tally);
}

OP unsigned enter(void) { return 0; }
OP void leave(unsigned mode) { (void)mode; }

#include "body.h"
#endif

/* Exact integer arithmetic in x86's floating-point units.
 *
 * x86 has no vector multiply that keeps the top of a 48-bit product, but a fused multiply-add
 * rounds only once. From 2^23 to 2^24 floats are exactly the integers, so with rounding set to
 * "up", adding a product to such a number adds the product's ceiling. States fit 24 bits, so
 * floats hold them exactly too. No value here is ever subnormal.
 */
#include <immintrin.h>

/* Each lane's sum starts here, and its bits less SUM_START_BITS are the integer. */
#define SUM_START 0x1p23f
#define SUM_START_BITS 0x4B000000u
/* Floats just below this are the multiples of 2^-16. A factor is subtracted from it. */
#define FACTOR_START 256.0f

/* Weights carry the shift of the sum. Gains are negated, and carry the rest of theirs. */
#define GAIN_SCALE 0x1p-15f
static sbs_cell weight_cell(uint32_t weight) { return (sbs_cell){.real = (float)weight * 0x1p-17f}; }
static sbs_cell state_cell(uint32_t state) { return (sbs_cell){.real = (float)state}; }
static inline uint32_t state_of(sbs_cell cell) { return (uint32_t)(int32_t)cell.real; }

static inline float as_factor(uint32_t decay) { return (float)(int32_t)decay * 0x1p-16f; }
static inline float negated_dividend(uint32_t increment)
{
    return (float)(int32_t)increment * -0x1p15f;
}

TARGET static inline unsigned enter(void)
{
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(_MM_MASK_MASK | _MM_ROUND_UP);
    return mode;
}

TARGET static inline void leave(unsigned mode) { _mm_setcsr(mode); }

/* Plain C, for any processor and compiler. */
#include "routines.h"

#define ROUTINES snn_folded_portable
#define TARGET
#define OP SNN_INLINE
#define LANES 1
#define PARTS SNN_BLOCK
#define UNROLL_VECTORS SNN_KEEP_LOOP
#define FIRED_SLOTS SNN_RUN
#define HAS_BYTES 0
#define UNIT 2
#define INTERLEAVES 0
#define PRODUCT_BLOCKS 1
#define PRODUCT_CELLS 1
#define GATHER_BLOCKS 2
#define TAP_CELLS 1
#define TAPS 1
#define EVENTS 2
#define TALLY_SLOTS SNN_RUN
#define PRODUCT_CYCLES 3.5f
#define GATHER_CYCLES 4.0f
#define LIST_CYCLES 20.0f
#define WINDOW_CYCLES 60.0f

typedef int32_t lanes;
typedef uint32_t tally;
typedef struct {
    lanes part[PARTS];
} block;

OP lanes load(const int32_t *from) { return *from; }
OP void store(int32_t *to, lanes x) { *to = x; }
OP lanes splat(int32_t x) { return x; }
OP lanes add(lanes a, lanes b) { return snn_add(a, b); }
OP lanes subtract(lanes a, lanes b) { return a - b; }
OP lanes multiply(lanes a, lanes b) { return a * b; }
OP lanes least(lanes a, lanes b) { return a < b ? a : b; }
OP lanes most(lanes a, lanes b) { return a > b ? a : b; }
OP bool any_negative(lanes x) { return x < 0; }
OP block in_order(block sums) { return sums; }
OP tally no_tally(void) { return 0; }
OP uint32_t total(tally x) { return x; }

OP lanes add_checked(lanes v, lanes added, lanes *overflow)
{
    const lanes sum = add(v, added);
    *overflow |= (v ^ sum) & (added ^ sum);
    return sum;
}

OP lanes plus_one_from(lanes x, lanes value, lanes bound) { return x + (value >= bound); }

/* Clipped, because what lies past a band's end might not fit an integer. */
OP lanes scaled(lanes x, const float *factor)
{
    const float product = (float)least(x, SNN_LARGEST_SCALED) * *factor;
    return (lanes)product;
}

OP void store_clipped(int16_t *counts, const lanes *fired, int32_t max_count)
{
    for (size_t k = 0; k < FIRED_SLOTS; k++)
        counts[k] = (int16_t)least(most(fired[k], 0), max_count);
}

OP void add_to_tally(tally *active, tally *sent, const int16_t *counts, const int16_t *fan_out)
{
    uint16_t events = 0;
    int32_t updates = 0;
    for (size_t k = 0; k < TALLY_SLOTS; k++) {
        const int16_t is_active = counts[k] != 0;
        events = (uint16_t)(events + is_active);
        updates += is_active * fan_out[k];
    }
    *active += events;
    *sent += (uint32_t)updates;
}

OP void add_unit(block *sums, const int16_t *counts, const int16_t *weights)
{
    const int16_t a = counts[0], b = counts[1];
    EACH_PART sums->part[p] = add(sums->part[p], a * weights[p] + b * weights[SNN_BLOCK + p]);
}

OP void add_taps(block *sums, const int16_t *window, const uint32_t *offsets,
                 const int16_t *weights, size_t depth)
{
    (void)depth;
    const int16_t *counts = window + *offsets;
    EACH_PART sums->part[p] = add(sums->part[p], counts[p] * weights[p]);
}

OP int16_t weight_of(const char *row, size_t k, bool are_words)
{
    return are_words ? ((const int16_t *)row)[k] : ((const int8_t *)row)[k];
}

OP void add_rows(block *sums, const char *const *rows, size_t at, const uint32_t *entries,
                 bool are_words)
{
    const int16_t a = (int16_t)entries[0], b = (int16_t)entries[1];
    EACH_PART sums->part[p] = add(sums->part[p], a * weight_of(rows[0] + at, p, are_words) +
                                                     b * weight_of(rows[1] + at, p, are_words));
}

/* A branch for each slot would be mispredicted too often. */
OP uint32_t list_block(const int16_t *counts, uint32_t first, uint32_t *entries)
{
    uint32_t listed = 0;
    for (uint32_t k = 0; k < SNN_BLOCK; k++) {
        const uint32_t count = (uint16_t)counts[k];
        entries[listed] = (first + k) << 16 | count;
        listed += count != 0;
    }
    return listed;
}

#include "body.h"

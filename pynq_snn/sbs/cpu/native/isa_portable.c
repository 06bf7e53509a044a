/* Plain C, one neuron at a time. */
#include "routines.h"

#define ROUTINES sbs_portable
#define TARGET
#define LANES 1

typedef uint32_t vector, sums, counts;

static inline vector load(const sbs_cell *cells) { return (uint32_t)cells->whole; }
static inline void store(sbs_cell *cells, vector h) { cells->whole = (int32_t)h; }

static sbs_cell weight_cell(uint32_t weight) { return (sbs_cell){.whole = (int32_t)weight}; }
static sbs_cell state_cell(uint32_t state) { return (sbs_cell){.whole = (int32_t)state}; }
static inline uint32_t state_of(sbs_cell cell) { return (uint32_t)cell.whole; }

static inline uint32_t product_up(uint32_t a, uint32_t b, int shift)
{
    return (uint32_t)(((uint64_t)a * b + ((UINT32_C(1) << shift) - 1)) >> shift);
}

static inline sums no_sums(void) { return 0; }
static inline sums add_products(sums s, vector h, vector w) { return s + product_up(h, w, 17); }

static inline void find_gains(const sums *partial, uint32_t increment, sbs_cell *gains)
{
    gains->whole = (int32_t)sbs_gain(increment, *partial);
}

static inline vector decay_factor(uint32_t decay) { return decay; }

static inline vector grow(vector h, vector w, sbs_cell gain, vector decay)
{
    return product_up(h, decay + (uint32_t)(((uint64_t)w * (uint32_t)gain.whole) >> 16), 16);
}

static inline vector pool(vector h, uint32_t decay, int32_t lane, uint32_t increment)
{
    return product_up(h, decay, 16) + (lane == 0 ? increment : 0);
}

static inline counts no_counts(void) { return 0; }
static inline counts running_totals(vector h, counts before)
{
    return before + (h >> SBS_DRAW_SHIFT);
}
static inline counts last_total(counts totals) { return totals; }
static inline uint32_t last_of(counts totals) { return totals; }

static inline uint32_t count_at_most(const counts *totals, size_t vectors, uint32_t target)
{
    uint32_t count = 0;
    for (size_t v = 0; v < vectors; v++)
        count += totals[v] <= target;
    return count;
}

static inline unsigned enter(void) { return 0; }
static inline void leave(unsigned mode) { (void)mode; }

#include "body.h"

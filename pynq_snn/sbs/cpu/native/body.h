/* The engine's loops, written once. Each isa_*.c first defines these on its own vectors:
 *
 *   ROUTINES, TARGET, LANES     its name, its function attribute, and the cells in a vector
 *   vector, sums, counts      states or weights; partial sums of products; 32-bit integers
 *   load, store               aligned
 *   weight_cell, state_cell, state_of
 *   no_sums, add_products     sums + ceil(state x weight / 2^17)
 *   find_gains                LANES populations' sums to their gains
 *   decay_factor, grow, pool   the two update rules
 *   running_totals, last_total, last_of, no_counts, count_at_most
 *   enter, leave              around all vector arithmetic
 */

#define INLINE TARGET static inline __attribute__((always_inline))
#define MAX_VECTORS (SBS_MAX_NEURONS / LANES)

INLINE uint32_t mix(uint32_t x)
{
    x = (x ^ (x >> 16)) * UINT32_C(0x7FEB352D);
    x = (x ^ (x >> 15)) * UINT32_C(0x846CA68B);
    return x ^ (x >> 16);
}

TARGET static void make_draws(uint32_t key, uint32_t population, uint32_t step, int independent,
                              uint32_t *draws)
{
    const uint32_t start = mix(key ^ population);
    for (uint32_t t = 0; t < SBS_CHUNK; t++)
        draws[t] = start + (step + t) * UINT32_C(0x9E3779B9);
    if (independent)
        for (uint32_t t = 0; t < SBS_CHUNK; t++)
            draws[t] = mix(draws[t]);
}

TARGET static void draw_fixed(const uint32_t *totals, size_t count, const uint32_t *draws,
                              uint16_t *spikes)
{
    uint32_t targets[SBS_CHUNK], found[SBS_CHUNK] = {0};
    for (size_t t = 0; t < SBS_CHUNK; t++)
        targets[t] = sbs_pick(draws[t], totals[count - 1]);
    if (count <= 16 * LANES) {
        /* Comparing every total with a vector of targets beats searching for each. */
        for (size_t source = 0; source + 1 < count; source++)
            for (size_t t = 0; t < SBS_CHUNK; t++)
                found[t] += totals[source] <= targets[t];
    } else {
        for (size_t left = count; left > 1; left -= left / 2) {
            const uint32_t half = (uint32_t)(left / 2);
            for (size_t t = 0; t < SBS_CHUNK; t++)
                found[t] += half & -(uint32_t)(totals[found[t] + half - 1] <= targets[t]);
        }
    }
    for (size_t t = 0; t < SBS_CHUNK; t++)
        spikes[t] = (uint16_t)found[t];
}

TARGET static void read_states(const sbs_cell *cells, size_t count, uint32_t *states)
{
    for (size_t i = 0; i < count; i++)
        states[i] = state_of(cells[i]);
}

INLINE void send(const struct sbs_block *b, size_t vectors, size_t step)
{
    counts totals[MAX_VECTORS];
    for (size_t p = 0; p < b->populations; p++) {
        const sbs_cell *states = b->states + p * vectors * LANES;
        counts before = no_counts();
        for (size_t v = 0; v < vectors; v++) {
            totals[v] = running_totals(load(states + v * LANES), before);
            before = last_total(totals[v]);
        }
        const uint32_t target = sbs_pick(b->draws[p * SBS_CHUNK + step], last_of(before));
        const size_t spike = count_at_most(totals, vectors, target);
        /* Only a total of 0 passes every neuron. */
        b->sent[p * SBS_CHUNK + step] = (uint16_t)(spike < b->neurons ? spike : b->neurons - 1);
    }
}

INLINE void pool_step(const struct sbs_block *b, size_t vectors, size_t step)
{
    const uint32_t decay = SBS_RATE_ONE - b->rates[step];
    const uint32_t increment = sbs_increment(b->rates[step], b->neurons);
    for (size_t cell = 0; cell < b->cells; cell++) {
        const uint16_t *received = b->received + b->offsets[cell] + step;
        for (size_t p = 0; p < b->populations; p++) {
            const int32_t spike = received[b->origins[p]];
            for (size_t v = 0; v < vectors; v++) {
                sbs_cell *states = b->states + (p * vectors + v) * LANES;
                store(states, pool(load(states), decay, spike - (int32_t)(v * LANES), increment));
            }
        }
    }
}

/* For each population, the spike whose sum is known but whose update is still to come. */
struct pending {
    sums partial[SBS_BLOCK];
    _Alignas(64) sbs_cell gains[SBS_BLOCK];
    const sbs_cell *rows[SBS_BLOCK];
    uint32_t rate;
};

/* One pass over the states finishes the pending spike, begins the next, or does both. */
INLINE void sweep(const struct sbs_block *b, size_t vectors, struct pending *pending, int finish,
                  int begin, size_t step, size_t cell)
{
    const size_t width = vectors * LANES, populations = b->populations;
    const sbs_cell *weights = b->weights + cell * b->channels * width;
    const uint16_t *received = b->received + b->offsets[cell] + step;
    const size_t *origins = b->origins;
    const vector decay = decay_factor(SBS_RATE_ONE - pending->rate);
    sbs_cell *states = b->states;

    for (size_t p = 0; p < populations; p++, states += width) {
        const sbs_cell *last = finish ? pending->rows[p] : NULL;
        const sbs_cell *next = begin ? weights + received[origins[p]] * width : NULL;
        const sbs_cell gain = pending->gains[p];
        sums partial = no_sums();
        for (size_t i = 0; i < width; i += LANES) {
            vector h = load(states + i);
            if (finish) {
                h = grow(h, load(last + i), gain, decay);
                store(states + i, h);
            }
            if (begin)
                partial = add_products(partial, h, load(next + i));
        }
        if (begin) {
            pending->partial[p] = partial;
            pending->rows[p] = next;
        }
    }
    if (begin) {
        pending->rate = b->rates[step];
        const uint32_t increment = sbs_increment(pending->rate, b->neurons);
        for (size_t p = 0; p < populations; p += LANES)
            find_gains(pending->partial + p, increment, pending->gains + p);
    }
}

INLINE void run_steps(const struct sbs_block *b, size_t vectors)
{
    struct pending pending;
    pending.rate = 0;
    for (size_t p = 0; p < SBS_BLOCK; p++) {
        pending.partial[p] = no_sums();
        pending.gains[p].whole = 0;
    }

    int waiting = 0;
    for (size_t step = 0; step < b->steps; step++) {
        if (b->sent)
            send(b, vectors, step);
        if (!b->weights) {
            pool_step(b, vectors, step);
            continue;
        }
        for (size_t cell = 0; cell < b->cells; cell++) {
            if (waiting)
                sweep(b, vectors, &pending, 1, 1, step, cell);
            else
                sweep(b, vectors, &pending, 0, 1, step, cell);
            waiting = 1;
        }
        if (b->sent || step + 1 == b->steps) {
            sweep(b, vectors, &pending, 1, 0, step, 0);
            waiting = 0;
        }
    }
}

/* Not inlined, so that no arithmetic moves across `enter` or `leave`. */
TARGET static __attribute__((noinline)) void run_block(const struct sbs_block *block)
{
    /* Vector stores may alias anything, so fields would be read again after each. */
    const struct sbs_block b = *block;
    if (b.width == 32)
        run_steps(&b, 32 / LANES);
    else if (b.width == 64)
        run_steps(&b, 64 / LANES);
    else
        run_steps(&b, b.width / LANES);
}

TARGET static void advance(const struct sbs_block *block)
{
    const unsigned mode = enter();
    run_block(block);
    leave(mode);
}

const struct sbs_routines ROUTINES = {
    LANES, weight_cell, state_cell, read_states, make_draws, draw_fixed, advance,
};

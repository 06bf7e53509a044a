/* The primitives that AVX2 and AVX-512 spell alike. V(name) is the intrinsic at either width. */

/* With sums in their own types, GCC keeps one copy of each in a loop instead of two. */
typedef uint16_t shorts __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t ints __attribute__((vector_size(VECTOR_BYTES)));
typedef vector lanes;
typedef uint64_t tally;

OP vector zeros(void) { return V(set1_epi32)(0); }
OP vector splat(uint32_t x) { return V(set1_epi32)((int)x); }
OP shorts no_shorts(void) { return (shorts)zeros(); }
OP ints no_ints(void) { return (ints)zeros(); }
OP tally no_tally(void) { return 0; }
OP uint64_t total(tally sent) { return sent; }

/* Stops GCC from loading a value again for each use. */
OP vector in_register(vector x)
{
    __asm__("" : "+v"(x));
    return x;
}

/* Pairs of bytes are multiplied by (count, 0) for one sum, and by (0, count) for the other. */
OP void add_bytes(shorts *low, shorts *high, const int8_t *row, uint32_t amount)
{
    const vector weights = in_register(load(row)), counts = splat(amount);
    *low += (shorts)V(maddubs_epi16)(weights, counts);
    *high += (shorts)V(maddubs_epi16)(weights, V(slli_epi16)(counts, 8));
}

/* `pairs` adds each pair of bytes as one number, from which `low_sums` takes the high bytes. */
OP void add_spikes(shorts *pairs, shorts *high, const int8_t *one, const int8_t *other)
{
    const shorts a = (shorts)in_register(load(one)), b = (shorts)in_register(load(other));
    *pairs += (shorts)in_register((vector)(a + b));
    *high += (shorts)in_register((vector)((a >> 8) + (b >> 8)));
}

OP shorts low_sums(shorts pairs, shorts high) { return pairs - (high << 8); }

OP void add_words(ints *low, ints *high, const int8_t *row, uint32_t amount)
{
    const vector words = in_register(load(row)), counts = splat(amount);
    *low = (ints)add_word_pairs((vector)*low, words, V(srli_epi32)(counts, 16));
    *high = (ints)add_word_pairs((vector)*high, words, V(slli_epi32)(counts, 16));
}

OP void add_drawn(shorts *low, shorts *high, tally *sent, const int8_t *row, uint32_t amount,
                  const struct snn_draw *draw, size_t lane)
{
    const vector counts =
        counts_sent(in_register(load(row)), repeat_words(draw->least + lane), amount, sent);
    const vector wmax = repeat_words(draw->wmax + lane);
    *low += (shorts)V(maddubs_epi16)(wmax, counts);
    *high += (shorts)V(maddubs_epi16)(V(slli_epi16)(wmax, 8), counts);
}

OP void add_wide_drawn(ints *low, ints *high, tally *sent, const int8_t *row, uint32_t amount,
                       const struct snn_draw *draw, size_t lane)
{
    const vector least = V(cvtepu16_epi32)(load_half(draw->least + lane));
    const vector wmax = V(cvtepu16_epi32)(load_half(draw->wmax + lane));
    const vector counts =
        wide_counts_sent(in_register(load(row)), least | V(slli_epi32)(least, 16), amount, sent);
    *low = (ints)add_word_pairs((vector)*low, counts, wmax);
    *high = (ints)add_word_pairs((vector)*high, counts, V(slli_epi32)(wmax, 16));
}

OP void store_sum(int32_t *to, const int32_t *from, ints x)
{
    store(to, V(add_epi32)(load(from), (vector)x));
}

OP void flush_ints(int32_t *sums, ints x) { store_sum(sums, sums, x); }

OP void flush_shorts(int32_t *sums, shorts x, uint16_t bias)
{
    const vector unbiased = (vector)(x - bias);
    flush_ints(sums, (ints)V(cvtepi16_epi32)(lower_half(unbiased)));
    flush_ints(sums + LANES, (ints)V(cvtepi16_epi32)(upper_half(unbiased)));
}

/* The upper word of each zero-extended pair adds nothing. */
OP void add_products(ints *sums, const int16_t *counts, const int16_t *weights)
{
    *sums = (ints)add_word_pairs((vector)*sums, V(cvtepu16_epi32)(load_half(counts)),
                                 V(cvtepu16_epi32)(load_half(weights)));
}

OP lanes add(lanes a, lanes b) { return V(add_epi32)(a, b); }
OP lanes subtract(lanes a, lanes b) { return V(sub_epi32)(a, b); }
OP lanes halve(lanes x) { return V(srai_epi32)(x, 1); }
OP lanes both(lanes a, lanes b) { return a & b; }

OP lanes integrate(lanes v, lanes added, lanes floor, lanes *overflow)
{
    const lanes sum = V(add_epi32)(v, added);
    *overflow |= (v ^ sum) & (added ^ sum);
    return V(max_epi32)(sum, floor);
}

OP lanes fire_most(lanes *v, lanes threshold, const float *inverse, int32_t most)
{
    const lanes quotient = V(cvttps_epi32)(V(mul_ps)(V(cvtepi32_ps)(*v), V(loadu_ps)(inverse)));
    const lanes fired = V(min_epi32)(V(max_epi32)(quotient, zeros()), splat((uint32_t)most));
    *v = subtract(*v, V(mullo_epi32)(fired, threshold));
    return fired;
}

/* Even and odd lanes multiply apart. Bits 23 to 54 of each product are the result. */
OP void decay(int32_t *x, const int32_t *factors)
{
    const vector half = V(srli_epi64)(splat(1u << (SNN_DECAY_BITS - 1)), 32);
    for (size_t k = 0; k < SNN_STRIP; k += LANES) {
        const vector a = load(x + k), b = load(factors + k);
        const vector even = V(add_epi64)(V(mul_epi32)(a, b), half);
        const vector odd =
            V(add_epi64)(V(mul_epi32)(V(srli_epi64)(a, 32), V(srli_epi64)(b, 32)), half);
        store(x + k, even_and_odd(V(srli_epi64)(even, SNN_DECAY_BITS),
                                  V(slli_epi64)(odd, 32 - SNN_DECAY_BITS)));
    }
}

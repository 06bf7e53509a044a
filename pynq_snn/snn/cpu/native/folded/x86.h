/* The primitives that AVX2 and AVX-512 spell alike. V(name) is the intrinsic at either width. */

#define PARTS (SNN_BLOCK / LANES)
#define UNROLL_VECTORS SNN_UNROLL
#define FIRED_SLOTS (2 * LANES)
#define UNIT 2
#define INTERLEAVES 1
#define TAPS 2
#define EVENTS 2
#define TALLY_SLOTS (2 * LANES)

/* With sums in their own type, GCC keeps one copy of each in a loop instead of two. */
typedef int32_t lanes __attribute__((vector_size(4 * LANES)));
typedef lanes tally;
typedef struct {
    lanes part[PARTS];
} block;

OP lanes load(const void *from) { return (lanes)load_vector(from); }
OP void store(void *to, lanes x) { store_vector(to, (vector)x); }
OP lanes splat(int32_t x) { return (lanes)V(set1_epi32)(x); }
OP lanes add(lanes a, lanes b) { return (lanes)V(add_epi32)((vector)a, (vector)b); }
OP lanes subtract(lanes a, lanes b) { return (lanes)V(sub_epi32)((vector)a, (vector)b); }
OP lanes multiply(lanes a, lanes b) { return (lanes)V(mullo_epi32)((vector)a, (vector)b); }
OP lanes least(lanes a, lanes b) { return (lanes)V(min_epi32)((vector)a, (vector)b); }
OP lanes most(lanes a, lanes b) { return (lanes)V(max_epi32)((vector)a, (vector)b); }

/* Stops GCC from loading a value again for each use. */
OP vector load_once(const void *from)
{
    vector x = load_vector(from);
    __asm__("" : "+v"(x));
    return x;
}

OP vector splat_bytes(const void *four)
{
    int32_t bytes;
    memcpy(&bytes, four, sizeof bytes);
    return (vector)splat(bytes);
}

OP lanes add_checked(lanes v, lanes added, lanes *overflow)
{
    const lanes sum = add(v, added);
    *overflow |= (v ^ sum) & (added ^ sum);
    return sum;
}

OP lanes scaled(lanes x, const float *factors)
{
    return (lanes)V(cvttps_epi32)(V(mul_ps)(V(cvtepi32_ps)((vector)x), V(loadu_ps)(factors)));
}

OP lanes plus_one_from(lanes x, lanes value, lanes bound) { return subtract(x, value >= bound); }

OP void store_clipped(int16_t *counts, const lanes *fired, int32_t max_count)
{
    const vector words = packs_in_order(V(packus_epi32)((vector)fired[0], (vector)fired[1]));
    store_vector(counts, V(min_epu16)(words, V(set1_epi16)((int16_t)max_count)));
}

OP tally no_tally(void) { return splat(0); }

OP void add_to_tally(tally *active, tally *sent, const int16_t *counts, const int16_t *fan_out)
{
    const vector ones = V(min_epu16)(load_vector(counts), V(set1_epi16)(1));
    *active = add(*active, (lanes)V(madd_epi16)(ones, ones));
    *sent = add(*sent, (lanes)V(madd_epi16)(ones, load_vector(fan_out)));
}

OP uint32_t total(tally x)
{
    uint32_t parts[LANES], sum = 0;
    store(parts, x);
    SNN_KEEP_LOOP
    for (size_t k = 0; k < LANES; k++)
        sum += parts[k];
    return sum;
}

OP void add_pairs(block *sums, size_t p, vector a, vector b)
{
    sums->part[p] = (lanes)add_word_pairs((vector)sums->part[p], a, b);
}

OP void add_unit(block *sums, const int16_t *counts, const int16_t *weights)
{
    EACH_PART add_pairs(sums, p, splat_bytes(counts), load_vector(weights + 2 * p * LANES));
}

OP __m256i load_words(const void *sixteen) { return _mm256_loadu_si256(sixteen); }

OP void add_taps(block *sums, const int16_t *window, const uint32_t *offsets,
                 const int16_t *weights, size_t depth)
{
    const __m256i a = load_words(window + offsets[0]), b = load_words(window + offsets[1]);
    const __m256i a_weights = load_words(weights), b_weights = load_words(weights + depth);
    EACH_PART add_pairs(sums, p, interleave(a, b, p), interleave(a_weights, b_weights, p));
}

OP __m256i load_row(const char *row, bool are_words)
{
    return are_words ? load_words(row) : _mm256_cvtepi8_epi16(_mm_loadu_si128((const void *)row));
}

OP void add_rows(block *sums, const char *const *rows, size_t at, const uint32_t *entries,
                 bool are_words)
{
    int64_t both;
    memcpy(&both, entries, sizeof both);
    const vector counts = V(shuffle_epi8)(splat_long(both), (vector)splat(0x05040100));
    const __m256i a = load_row(rows[0] + at, are_words), b = load_row(rows[1] + at, are_words);
    EACH_PART add_pairs(sums, p, interleave(a, b, p), counts);
}

/* AVX-512: 16 neurons at a time. rounding_x86.h explains why floats are exact here. */
#include "routines.h"

#if SNN_X86
#define ROUTINES sbs_avx512
#define TARGET SNN_TARGET_AVX512
#define LANES 16
#define OP TARGET static inline

#include "rounding_x86.h"

typedef __m512 vector, sums;
typedef __m512i counts;

OP vector load(const sbs_cell *cells) { return _mm512_load_ps(cells); }
OP void store(sbs_cell *cells, vector h) { _mm512_store_ps(cells, h); }
OP vector round_up(vector x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_POS_INF); }

OP sums no_sums(void) { return _mm512_set1_ps(SUM_START); }
OP sums add_products(sums s, vector h, vector w) { return _mm512_fmadd_ps(h, w, s); }

/* Each of these halves the lanes of two vectors, by adding them in pairs. */
OP counts fold_words(sums x, sums y)
{
    const counts a = _mm512_castps_si512(x), b = _mm512_castps_si512(y);
    return _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
}

OP counts fold_four(const sums *s)
{
    const counts a = fold_words(s[0], s[1]), b = fold_words(s[2], s[3]);
    return _mm512_add_epi32(_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
}

OP counts fold_quarters(counts a, counts b)
{
    return _mm512_add_epi32(_mm512_shuffle_i32x4(a, b, 0x88), _mm512_shuffle_i32x4(a, b, 0xDD));
}

OP void find_gains(const sums *s, uint32_t increment, sbs_cell *gains)
{
    counts total = fold_quarters(fold_quarters(fold_four(s), fold_four(s + 4)),
                                 fold_quarters(fold_four(s + 8), fold_four(s + 12)));
    total = _mm512_sub_epi32(total, _mm512_set1_epi32((int32_t)(SUM_START_BITS * LANES)));
    vector gain =
        _mm512_div_ps(_mm512_set1_ps(negated_dividend(increment)), _mm512_cvtepi32_ps(total));
    gain = round_up(_mm512_max_ps(gain, _mm512_set1_ps(-(float)SBS_MAX_GAIN)));
    store(gains, _mm512_mul_ps(gain, _mm512_set1_ps(GAIN_SCALE)));
}

OP vector decay_factor(uint32_t decay) { return _mm512_set1_ps(FACTOR_START - as_factor(decay)); }

OP vector grow(vector h, vector w, sbs_cell gain, vector decay)
{
    const vector rest = _mm512_fmadd_ps(w, _mm512_set1_ps(gain.real), decay);
    return round_up(_mm512_mul_ps(h, _mm512_sub_ps(_mm512_set1_ps(FACTOR_START), rest)));
}

OP vector pool(vector h, uint32_t decay, int32_t lane, uint32_t increment)
{
    const counts lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __mmask16 chosen = _mm512_cmpeq_epi32_mask(lanes, _mm512_set1_epi32(lane));
    h = round_up(_mm512_mul_ps(h, _mm512_set1_ps(as_factor(decay))));
    return _mm512_mask_add_ps(h, chosen, h, _mm512_set1_ps(state_cell(increment).real));
}

OP counts no_counts(void) { return _mm512_setzero_si512(); }

OP counts running_totals(vector h, counts before)
{
    counts x = _mm512_srli_epi32(_mm512_cvttps_epi32(h), SBS_DRAW_SHIFT);
    x = _mm512_add_epi32(x, _mm512_alignr_epi32(x, no_counts(), 15));
    x = _mm512_add_epi32(x, _mm512_alignr_epi32(x, no_counts(), 14));
    x = _mm512_add_epi32(x, _mm512_alignr_epi32(x, no_counts(), 12));
    x = _mm512_add_epi32(x, _mm512_alignr_epi32(x, no_counts(), 8));
    return _mm512_add_epi32(x, before);
}

OP counts last_total(counts x) { return _mm512_permutexvar_epi32(_mm512_set1_epi32(15), x); }
OP uint32_t last_of(counts x) { return (uint32_t)_mm_cvtsi128_si32(_mm512_castsi512_si128(x)); }

OP uint32_t count_at_most(const counts *totals, size_t vectors, uint32_t target)
{
    const counts limit = _mm512_set1_epi32((int32_t)target);
    int count = 0;
    for (size_t v = 0; v < vectors; v++)
        count += __builtin_popcount(_mm512_cmple_epi32_mask(totals[v], limit));
    return (uint32_t)count;
}

#include "body.h"
#endif

/* Lists a strip's events one bit at a time, for kernels that have no compress instruction. */

OP uint32_t lowest_bit(uint64_t mask)
{
#ifdef __GNUC__
    return (uint32_t)__builtin_ctzll(mask);
#else
    return count_bits(~mask & (mask - 1));
#endif
}

OP uint64_t list_strip(const int16_t *counts, uint32_t first, uint32_t *sources, uint32_t *amounts)
{
    const uint64_t mask = active_lanes(counts);
    for (uint64_t left = mask; left; left &= left - 1) {
        const uint32_t lane = lowest_bit(left);
        *sources++ = first + lane;
        *amounts++ = (uint16_t)counts[lane] * UINT32_C(0x10001);
    }
    return mask;
}

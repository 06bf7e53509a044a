/* Lists a block's events four slots at a time, for instruction sets that cannot compress. */

/* For each mask of four lanes: the lanes that it has, and then how many. */
static const uint16_t ACTIVE_LANES[16][8] = {
    {0, 0, 0, 0, 0}, {0, 0, 0, 0, 1}, {1, 0, 0, 0, 1}, {0, 1, 0, 0, 2},
    {2, 0, 0, 0, 1}, {0, 2, 0, 0, 2}, {1, 2, 0, 0, 2}, {0, 1, 2, 0, 3},
    {3, 0, 0, 0, 1}, {0, 3, 0, 0, 2}, {1, 3, 0, 0, 2}, {0, 1, 3, 0, 3},
    {2, 3, 0, 0, 2}, {0, 2, 3, 0, 3}, {1, 2, 3, 0, 3}, {0, 1, 2, 3, 4},
};

OP uint32_t list_block(const int16_t *counts, uint32_t first, uint32_t *entries)
{
    const uint32_t active = active_slots(counts);
    uint32_t *next = entries;
    SNN_UNROLL
    for (uint32_t k = 0; k < SNN_BLOCK; k += 4) {
        const uint16_t *chosen = ACTIVE_LANES[active >> k & 15];
        list_lanes(counts + k, chosen, first + k, next);
        next += chosen[4];
    }
    return (uint32_t)(next - entries);
}

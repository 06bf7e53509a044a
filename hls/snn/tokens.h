// How a word of a table becomes a lane's work.
#pragma once

#include "histogram.h"
#include "messages.h"

namespace snn {

// Sums in a word of accumulators, and bytes in a word of a table.
constexpr uint32_t kWidth = 8;

using Queue = hls::stream<Token>;

// The synapses that a token carries. Only the cycle model asks.
inline uint32_t synapses_in(const Token& token) {
  if (token.kind == kFormSorted) return token.last + 1u;
  if (token.single) return 1;
  const uint32_t bits = token.kind == kFormHalves ? 16 : 8;
  uint32_t found = 0;
  for (uint32_t at = 0; at < 64; at += bits) found += (token.word >> at & low_bits(bits)) != 0;
  return found;
}

// Along one axis, a lane whose pixel lies past the pivot works on the block before the access's.
// So a kernel that straddles two blocks still takes one access.
struct Straddle {
  uint8_t pivot, rest;
  // Whether this block and the one before lie whole on the tile, or hang over the map's edge.
  bool whole, cut, previous_whole, previous_cut;

  bool wraps_back(uint8_t pixel) const {
    SNN_INLINE();
    return pixel > pivot;
  }

  bool exists(uint8_t pixel) const {
    SNN_INLINE();
    const bool back = wraps_back(pixel);
    return (back ? previous_whole : whole) | ((back ? previous_cut : cut) & (pixel < rest));
  }
};

// The tile has `blocks` whole blocks along the axis, and then `rest` pixels of one more.
inline Straddle straddle(uint16_t block, uint8_t pivot, uint32_t blocks, uint32_t rest) {
  SNN_INLINE();
  const uint16_t previous = uint16_t(block - 1);
  return {pivot,           uint8_t(rest),     block < blocks,
          block == blocks, previous < blocks, previous == blocks};
}

// What the lanes' tokens for one word of a record have in common.
struct Dispatch {
  Token token;
  // Counts the record's words after its histogram.
  uint8_t index;
  Straddle down, across;
  // The first sum in the block to the left, above, and above to the left.
  uint16_t left, above, above_left;
};

inline Dispatch dispatch(const Lookup& table, const Target& target, uint8_t index) {
  SNN_INLINE();
  const uint32_t passed = table.form == kFormSorted   ? 0
                          : table.form == kFormHalves ? index * (kWidth / 2)
                                                      : index * kWidth;
  const uint16_t sum = uint16_t(target.row * table.down_sums + target.column * table.right_sums +
                                (table.diagonal ? target.slot : passed));
  const uint16_t above = uint16_t(sum - table.down_sums);
  return {{false, table.diagonal != 0, uint8_t(table.form), 0, 0, sum, target.amount, 0},
          index,
          straddle(target.row, row_of(target.pivot), table.rows, table.row_rest),
          straddle(target.column, column_of(target.pivot), table.columns, table.column_rest),
          uint16_t(sum - table.right_sums),
          above,
          uint16_t(above - table.right_sums)};
}

// Makes the token of the lane that has this pixel. Returns whether it is worth sending.
inline bool make_token(const Dispatch& common, Pixel pixel, const Cursor& cursor, uint64_t word,
                       Token& token) {
  SNN_INLINE();
  token = common.token;
  const bool up = common.down.wraps_back(row_of(pixel));
  const bool left = common.across.wraps_back(column_of(pixel));
  const uint16_t sum =
      up ? (left ? common.above_left : common.above) : (left ? common.left : token.sum);
  token.sum = sum % kLaneNeurons;
  const bool sorted = token.kind == kFormSorted, full = common.index < cursor.entries / kWidth;
  token.last = !sorted ? uint8_t(0) : full ? uint8_t(kWidth - 1) : (cursor.entries - 1) & 7;
  token.wmax = cursor.wmax;
  token.word = word;
  const bool has_work = sorted ? common.index * kWidth < cursor.entries : word != 0;
  return has_work & common.down.exists(row_of(pixel)) & common.across.exists(column_of(pixel));
}

}  // namespace snn

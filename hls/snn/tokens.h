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
  const uint32_t bits = token.kind == kFormHalves ? 16 : 8;
  uint32_t found = 0;
  for (uint32_t at = 0; at < 64; at += bits) found += (token.word >> at & low_bits(bits)) != 0;
  return found;
}

// What the lanes' tokens share. `index` counts a record's words after its histogram.
inline Token common_token(const Lookup& table, const Access& access, uint8_t index) {
  SNN_INLINE();
  const uint32_t passed = table.form == kFormSorted   ? 0
                          : table.form == kFormHalves ? index * (kWidth / 2)
                                                      : index * kWidth;
  return {false, uint8_t(table.form), 0, 0, uint16_t(access.sum + passed), access.spike.amount, 0};
}

// Fills in a lane's own part. Returns whether the token is worth sending.
inline bool fill_token(Token& token, const Cursor& cursor, uint8_t index, uint64_t word) {
  SNN_INLINE();
  const bool sorted = token.kind == kFormSorted, full = index < cursor.entries / kWidth;
  token.last = !sorted ? uint8_t(0) : full ? uint8_t(kWidth - 1) : (cursor.entries - 1) & 7;
  token.wmax = cursor.wmax;
  token.word = word;
  return sorted ? index * kWidth < cursor.entries : word != 0;
}

}  // namespace snn

// A lane's sums: eight dense weights, or one entry of a sorted list, in each cycle.
#pragma once

#include "tokens.h"

namespace snn {

// The compiler proves that real sums fit 32 bits. Unsigned ones wrap safely on any other input.
struct Sums {
  uint32_t of[kWidth];
};

constexpr uint32_t kSumWords = kLaneNeurons / kWidth;
using SumRam = LateRam<Sums, kSumWords>;

inline uint16_t word_of(uint16_t sum) {
  SNN_INLINE();
  return sum / kWidth % kSumWords;
}

// The latest writes, newest first, which the RAM may not show yet.
struct Bypass {
  bool valid[kBypassDepth];
  uint16_t addresses[kBypassDepth];
  Sums values[kBypassDepth];

  Sums latest(uint16_t address, Sums stored) const {
    SNN_INLINE();
    for (uint32_t age = kBypassDepth; age > 0; --age) {
      SNN_UNROLL();
      if (valid[age - 1] && addresses[age - 1] == address) stored = values[age - 1];
    }
    return stored;
  }

  void remember(uint16_t address, const Sums& value) {
    SNN_INLINE();
    for (uint32_t age = kBypassDepth - 1; age > 0; --age) {
      SNN_UNROLL();
      valid[age] = valid[age - 1];
      addresses[age] = addresses[age - 1];
      values[age] = values[age - 1];
    }
    valid[0] = true;
    addresses[0] = address;
    values[0] = value;
  }
};

// A weight for each sum of the word that holds `target`.
inline void spread_weights(const Token& token, uint16_t target, int16_t applied,
                           int16_t weights[kWidth]) {
  SNN_INLINE();
  constexpr uint32_t kHalf = kWidth / 2;
  const bool sorted = token.kind == kFormSorted, wide = sorted || token.kind == kFormHalves;
  const bool single = sorted || token.single;
  for (uint32_t place = 0; place < kHalf; ++place) {
    SNN_UNROLL();
    const int16_t half = sorted ? applied : int16_t(token.word >> 16 * place);
    for (uint32_t index = place; index < kWidth; index += kHalf) {
      SNN_UNROLL();
      const bool meant =
          index / kHalf == target / kHalf % 2 && (!single || place == target % kHalf);
      const int8_t byte = wide || (single && !meant) ? int8_t(0) : int8_t(token.word >> 8 * index);
      weights[index] = wide && meant ? half : byte;
    }
  }
}

// Writes older than the bypass must have landed. Saying so, in place of denying the dependence,
// makes the scheduler prove it, or report a missed initiation interval.
constexpr uint32_t kBeyondBypass = kBypassDepth + 1;

// Adds up tokens to their end, and leaves the command after it in `ahead`. Returns the updates
// made.
inline uint32_t accumulate(Token& ahead, Queue& queue, SumRam& sums) {
  SNN_INLINE();
  Bypass bypass = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = bypass.valid type = complete)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = bypass.addresses type = complete)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = bypass.values type = complete dim = 0)
  uint32_t updates = 0;
  // The first iteration finds an empty token, and so does nothing.
  Token token = {};
  ahead = token;
  uint8_t entry = 0;
  bool fresh = true;
accumulate_tokens:
  while (!token.end) {
    SNN_PIPELINE(9);
    SNN_PRAGMA(HLS DEPENDENCE variable = sums type = inter direction = RAW dependent =
                   true distance = kBeyondBypass)
    if (fresh) {
      token = ahead;
      ahead = queue.read();
    }
    const bool sorted = token.kind == kFormSorted, maxima = token.kind == kFormMaxima;
    const uint8_t listed = sorted ? uint8_t(token.word >> 8 * (entry % kWidth)) : uint8_t(0);
    const uint16_t target = uint16_t(token.sum + (listed & low_bits(kSlotBits)));
    const int16_t applied = int16_t(listed >> kSlotBits ? -token.wmax : token.wmax);
    // An amount has 25 bits at most, so each product is one DSP slice.
    const int32_t amount = maxima ? 0 : int32_t(uint32_t(token.amount) << 7) >> 7;
    const uint32_t tally = uint32_t(token.amount) & kTallyMask;
    const uint16_t address = word_of(target);
    int16_t weights[kWidth];
    SNN_PRAGMA(HLS ARRAY_PARTITION variable = weights type = complete)
    spread_weights(token, target, applied, weights);

    const Sums before = bypass.latest(address, sums[address]);
    Sums after;
    uint8_t reached = 0;
    for (uint32_t index = 0; index < kWidth; ++index) {
      SNN_UNROLL();
      const uint32_t sum = before.of[index];
      const uint32_t added = sum + uint32_t(int64_t(amount) * weights[index]);
      // Fused with its product, the addition would put a DSP slice in the bypass's one-cycle loop.
      SNN_PRAGMA(HLS BIND_OP variable = added op = add impl = fabric)
      // The flag is the comparison's top bit, so that no gate follows it in that loop.
      const uint32_t offered = uint32_t(maxima && (weights[index] & 1)) << kTallyBits | tally;
      after.of[index] = offered > (1u << kTallyBits | (sum & kTallyMask)) ? tally : added;
      reached = uint8_t(reached | (weights[index] != 0) << index);
    }
    sums[address] = after;
    bypass.remember(address, after);
    updates += count_ones(reached);
    SNN_IF_NARROW(count_ones(reached));

    fresh = entry == token.last % kWidth;
    entry = fresh ? uint8_t(0) : (entry + 1) & 7;
  }
  SNN_FENCE();
  return updates;
}

}  // namespace snn

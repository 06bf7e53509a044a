// A lane owns the sums of its share of a tile's neurons.
#pragma once

#include "accumulate.h"

namespace snn {

// Hands a step's sums to the lane's neuron unit, which works on them during the next step.
inline void drain(const Drain& command, SumRam& sums, hls::stream<uint32_t>& drained) {
  SNN_INLINE();
  uint16_t block = 0;
  uint8_t slot = 0;
drain_sums:
  for (uint16_t left = uint16_t(command.neurons); left > 0; --left) {
    SNN_PIPELINE(6);
    // No iteration reads what an earlier one wrote: a word is cleared on leaving it.
    SNN_PRAGMA(HLS DEPENDENCE variable = sums type = inter dependent = false)
    const uint16_t sum = uint16_t(block + slot);
    const Sums word = sums[word_of(sum)];
    SNN_PRAGMA(HLS ARRAY_PARTITION variable = word.of type = complete)
    if (!command.discards) drained.write(word.of[sum % kWidth]);
    if (wraps(slot, command.slots)) block = uint16_t(block + command.stride);
    const bool leaves = left == 1 || word_of(uint16_t(block + slot)) != word_of(sum);
    if (command.clears && leaves) sums[word_of(sum)] = Sums{};
  }
  SNN_FENCE();
}

inline void work_through(Queue& queue, SumRam& sums, hls::stream<uint32_t>& drained,
                         hls::stream<uint32_t>& updates) {
  for (bool stop = false; !stop;) {
    Token command;
    const uint32_t made = accumulate(command, queue, sums);
    if (command.kind == Token::kReport) send(updates, made);
    if (command.kind == Token::kDrain) drain(PackedDrain{{command.word}}.fields(), sums, drained);
    stop = command.kind == Token::kStop;
  }
}

//   kNumber  gives each lane a static memory of its own
//   queue    from `deliver`
//   drained  to its neuron unit: a step's sums
//   updates  to `collect`: each feed's synaptic updates
template <int kNumber>
void lane(Queue& queue, hls::stream<uint32_t>& drained, hls::stream<uint32_t>& updates) {
  static SumRam sums;
  SNN_PRAGMA(HLS AGGREGATE variable = sums compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = sums type = ram_s2p impl = lutram)
  work_through(queue, sums, drained, updates);
}

}  // namespace snn

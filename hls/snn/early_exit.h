// Early exit: ends each sample at the first step in which its best score leads by the margin.
#pragma once

#include "memory.h"

namespace snn {

inline uint32_t lead_of(const uint64_t* results, uint32_t address, uint32_t words) {
  if (words == 0) return 0;
  int32_t best = INT32_MIN, second = INT32_MIN;
  const uint64_t* from = results + address;
  SNN_BURST(from, words);
rank_scores:
  for (uint32_t index = 0; index < words; ++index) {
    SNN_PIPELINE(5);
    const uint64_t pair = from[index];
    const int32_t high = larger(int32_t(pair), int32_t(pair >> 32));
    const int32_t low = smaller(int32_t(pair), int32_t(pair >> 32));
    second = high > best ? larger(best, low) : larger(second, high);
    best = larger(best, high);
  }
  return uint32_t(best) - uint32_t(second);
}

inline void check_exit(const Span& span, DescriptorRam& descriptors, const uint64_t* results,
                       const Registers& registers, uint32_t score_words, Progress& progress,
                       hls::stream<CollectCommand>& collect_commands) {
  SNN_INLINE();
  const uint32_t size = registers.results_words;

  for (uint32_t sample = 0; sample < registers.samples; ++sample) {
    const uint32_t address = address_of(descriptors, place_of(kAreaExitStep), sample, 0, span);
    uint32_t exit_step = span.first == 0 ? 0 : read_number(results, size, address, progress);
    for (uint32_t step = span.first; step != span.stop && exit_step == 0; ++step) {
      const uint32_t row = address_of(descriptors, place_of(kAreaPotentials), sample, step, span);
      if (step + 1 < registers.min_steps) continue;
      const uint32_t lead = lead_of(results, row, progress.readable(size, row, score_words));
      if (lead >= registers.margin) exit_step = step + 1;
    }
    send(collect_commands, {CollectCommand::kExitStep, 0, 0, false, address, 0, 0, exit_step});
  }
}

}  // namespace snn

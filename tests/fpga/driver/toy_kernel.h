// A kernel small enough to compile in a moment, which still uses every buffer and on-chip state.
//
// In each step a sample's total gains input * gain + table[step % size] + its sample number.
// A stream of two words loads the gain, and one of one word leaves it as it is.
#pragma once

#include "config.h"
#include "platform.h"

namespace snn {

inline uint32_t run_kernel(hls::stream<uint64_t>& commands, const uint64_t* tables,
                           const uint64_t* inputs, const uint64_t* work_in, const uint64_t*,
                           uint64_t* work_out, uint64_t* results_out, const Registers& registers) {
  static uint64_t gain;
  const uint64_t op = commands.read();
  if (op == 1) gain = commands.read();
  if (op == 2) {
    for (;;) SNN_BURST(tables, 1);
  }
  if (op > 2) return kFaultUnknownCommand;
  for (uint32_t sample = 0; sample < registers.samples; ++sample) {
    SNN_BURST(work_in + sample, 1);
    uint64_t total = registers.first_step ? work_in[sample] : 0;
    total += inputs[sample] * gain + tables[registers.first_step % registers.tables_words];
    total += registers.first_index + sample;
    work_out[sample] = results_out[sample] = total;
  }
  return 0;
}

}  // namespace snn

// The last process: it alone writes to DDR, and never outside a buffer.
#pragma once

#include "memory.h"

namespace snn {

inline void write_burst(uint64_t* to, uint16_t words, Words& from) {
  SNN_INLINE();
  SNN_BURST(to, words);
write_words:
  for (uint16_t index = 0; index < words; ++index) {
    SNN_PIPELINE(3);
    to[index] = from.read();
  }
  SNN_FENCE();
}

//   work, results        the buffers that it writes, each with its size
//   transfers, outgoing  from `collect`: where each burst goes, and its words
//   faults               gets the Fault bits that it met
inline void store(uint64_t* work, uint32_t work_words, uint64_t* results, uint32_t results_words,
                  hls::stream<Transfer>& transfers, Words& outgoing, uint32_t& faults) {
  uint32_t met = 0;
  for (;;) {
    const Transfer next = take(transfers);
    if (next.op == Transfer::kStop) break;
    const bool to_work = next.op == Transfer::kWork;
    if (!within(to_work ? work_words : results_words, next.address, next.words)) {
      met = kFaultWriteOutOfRange;
      discard(outgoing, next.words);
    } else if (to_work) {
      write_burst(work + next.address, next.words, outgoing);
    } else {
      write_burst(results + next.address, next.words, outgoing);
    }
  }
  faults = met;
}

}  // namespace snn

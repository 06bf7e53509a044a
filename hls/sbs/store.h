// The storing unit. It alone writes to DDR, and it decides when a sample ends.
#pragma once

#include "task.h"

namespace snn {

template <typename T>
void write_out(hls::stream<T>& from, uint64_t* to, uint32_t words) {
  SNN_INLINE();
  SNN_BURST(to, words);
write_out:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(3);
    to[word] = from.read();
  }
  SNN_FENCE();
}

inline uint32_t larger(uint32_t a, uint32_t b) {
  SNN_INLINE();
  return a > b ? a : b;
}

// Writes the scores, and gives the best one's lead over the second.
inline uint32_t write_scores(hls::stream<uint64_t>& copies, uint64_t* to, uint32_t words) {
  SNN_INLINE();
  uint32_t best = 0, second = 0;
  SNN_BURST(to, words);
write_scores:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(5);
    const uint64_t pair = copies.read();
    to[word] = pair;
    const uint32_t even = half_of(pair, 0), odd = half_of(pair, 1);
    const uint32_t high = larger(even, odd), lower = even > odd ? odd : even;
    second = high > best ? larger(best, lower) : larger(second, high);
    best = larger(best, high);
  }
  SNN_FENCE();
  return best - second;
}

inline void discard(hls::stream<uint64_t>& copies, uint32_t words) {
  SNN_INLINE();
  SNN_CYCLES(1);
discard:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(2);
    copies.read();
  }
  SNN_FENCE();
}

// Writes the spikes of `sent` to `work_out`, and the states of `copies` there or, as scores, to
// `results_out`.
inline void store(const Task& task, hls::stream<uint16_t>& sent, hls::stream<uint64_t>& copies,
                  uint64_t* work_out, uint64_t* results_out) {
  const Pass& pass = task.pass;
  uint32_t spikes = task.work + pass.spike_base, record = task.work + pass.record_base;
  uint32_t steps_taken = 0;
  bool ended = false;
  for (uint32_t done = 1; done <= task.steps; ++done) {
    SNN_CYCLES(2);
    if (pass.sends) write_out(sent, work_out + spikes, pass.populations);
    if (pass.records) write_out(copies, work_out + record, task.words);
    spikes += pass.spike_stride;
    record += pass.record_stride;
    if (checks_scores(task, done)) {
      if (ended) {
        discard(copies, task.words);
      } else {
        const uint32_t lead = write_scores(copies, results_out + (task.results + 1), task.words);
        steps_taken = task.first_step + done;
        ended = task.min_steps != 0 && steps_taken >= task.min_steps && lead >= task.margin;
      }
    }
  }
  if (task.saves) write_out(copies, work_out + (task.work + pass.state_base), task.words);
  if (pass.has_scores) {
    SNN_BURST(results_out + task.results, 1);
    results_out[task.results] = uint64_t(ended) << kEndedBit | steps_taken;
  }
}

}  // namespace snn

// The receiving unit. It alone reads inputs and work, and finds the spikes that a tile receives.
//
// A spike is a source's number in the window. They leave in rounds of one for each population.
#pragma once

#include "search.h"
#include "window.h"

namespace snn {

using SumRam = Ram<uint32_t, kStateRows>;

inline void read_out(const uint64_t* buffer, uint32_t first, uint32_t words,
                     hls::stream<uint64_t>& to) {
  SNN_INLINE();
  const uint64_t* const from = buffer + first;
  SNN_BURST(from, words);
read_out:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(3);
    to.write(from[word]);
  }
  SNN_FENCE();
}

inline void pool_means(const Task& task, SourceRam& source, hls::stream<uint64_t>& preload) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  Walk window = first_window(pass), cell = {0, 0};
  uint16_t cells = 0, channel = 0;
  uint32_t before = 0;
  constexpr uint64_t kSumMask = (uint64_t(1) << (kStateBits + kCellBits)) - 1;
  uint64_t sum = 0;
means:
  for (uint32_t visit = 0; visit < task.visits; ++visit) {
    SNN_PIPELINE(30);
    const uint32_t value = value_at(source, window.place + cell.place + channel);
    sum = (cells == 0 ? 0 : sum & kSumMask) + value;
    const uint32_t mean = divide<kStateBits, kCellBits>(sum, pass.cells).quotient;
    next_cell(pass, cell);
    if (wraps(cells, pass.cells)) {
      if (channel % 2) preload.write(pair_of(before, mean));
      before = mean;
      cell = {0, 0};
      if (wraps(channel, 2 * task.pairs)) next_window(pass, window);
    }
  }
  SNN_FENCE();
}

inline void sum_windows(const Task& task, SourceRam& source, WindowTotals& totals, SumRam& sums) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  Walk window = first_window(pass), cell = {0, 0};
  uint16_t population = 0, entry = 0, channel = 0;
  uint32_t sum = 0;
windows:
  for (uint32_t visit = 0; visit < task.visits; ++visit) {
    SNN_PIPELINE(9);
    const uint32_t chance = value_at(source, window.place + cell.place + channel) >> kDrawShift;
    sum = (entry == 0 ? 0 : sum) + chance;
    totals.store(uint32_t(population) << pass.slot_bits | entry, sum);
    if (wraps(channel, pass.channels)) next_cell(pass, cell);
    if (wraps(entry, pass.sources)) {
      sums[population] = sum;
      cell = {0, 0};
      next_window(pass, window);
      ++population;
    }
  }
}

inline void draw_own(const Task& task, WindowTotals& totals, SumRam& sums,
                     hls::stream<uint16_t>& received) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  const uint32_t draws = low<kStepBits>(task.steps) * low<kTileBits>(pass.populations);
  uint16_t population = 0;
  uint32_t phase = task.phase;
draw_own:
  for (uint32_t index = 0; index < draws; ++index) {
    SNN_PIPELINE(64);
    const uint32_t number = pass.first_population + population;
    const uint32_t random = random_for(task.received_key, number, phase, pass.independent);
    const uint32_t sum = sums[population];
    const uint32_t target = pick(random, sum == 0 ? pass.sources : sum);
    const uint32_t first = uint32_t(population) << pass.slot_bits;
    const uint32_t found = totals.search(first, pass.sources - 1, target, 0);
    // In a blank window, all sources are equally likely.
    received.write(uint16_t(sum == 0 ? target : found));
    if (wraps(population, pass.populations)) phase += kOrdinalStep;
  }
  SNN_FENCE();
}

// The spikes that the source's populations sent in one step, cell by cell.
inline void relay(const Task& task, SourceRam& source, hls::stream<uint16_t>& received) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  Walk window = first_window(pass), cell = {0, 0};
  uint16_t population = 0, first_source = 0;
relay:
  for (uint32_t visit = 0; visit < task.visits; ++visit) {
    SNN_PIPELINE(7);
    received.write(uint16_t(first_source + value_at(source, window.place + cell.place)));
    next_window(pass, window);
    if (wraps(population, pass.populations)) {
      window = first_window(pass);
      next_cell(pass, cell);
      first_source += pass.channels;
    }
  }
  SNN_FENCE();
}

// Reads the sample's `inputs` and `work_in`. Sends `preload` the rates and the starting states, and
// `received` the spikes.
inline void receive(const Task& task, const uint64_t* inputs, const uint64_t* work_in,
                    hls::stream<uint64_t>& preload, hls::stream<uint16_t>& received) {
  static SourceRam source;
  static WindowTotals totals;
  static SumRam sums;
  const Pass& pass = task.pass;
  const bool averages = pass.rule == kRuleMean;
  read_out(inputs, first_rates(task), rate_words(task), preload);
  if (task.loads && !averages) read_out(work_in, task.work + pass.state_base, task.words, preload);

  // Fixed values are loaded once, and spikes in every step.
  const uint32_t loads = averages || pass.draws_own ? 1 : task.steps;
  uint32_t first = (pass.reads_input ? task.inputs : task.work) + pass.source_base;
  for (uint32_t load = 0; load < loads; ++load, first += pass.source_stride) {
    if (pass.reads_input) {
      load_source(inputs, first, pass.source_words, source);
    } else {
      load_source(work_in, first, pass.source_words, source);
    }
    if (averages) {
      pool_means(task, source, preload);
    } else if (pass.draws_own) {
      sum_windows(task, source, totals, sums);
      draw_own(task, totals, sums, received);
    } else {
      relay(task, source, received);
    }
  }
}

}  // namespace snn

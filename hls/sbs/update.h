// The update unit. It holds a tile's states, and sweeps them once for each round of spikes.
//
// A spike needs two visits to its population, one to sum its evidence and one to scale the states,
// with a division between them. A sweep makes the second visit of one round and the first of the
// next. It meets each row once, and drains before the next sweep, so it needs no bypass.
#pragma once

#include "task.h"

namespace snn {

// In each lane, the code of the weight that is still to be applied, above the state.
struct States {
  uint32_t lane[kLanes];
};

// What a sweep leaves for the next about one population.
struct Summary {
  uint32_t gain, total;
};

using StateRam = LateRam<States, kStateRows>;
using SummaryRam = LateRam<Summary, kStateRows>;

struct Sweep {
  // Of the round that it applies, and of the next, if it `receives` one.
  uint16_t rate, next_rate;
  bool receives;
  // Whether the drawing unit gets the states as the sweep finds them.
  bool draws;
};

inline void fill(const Task& task, hls::stream<uint64_t>& preload, StateRam& states,
                 SummaryRam& summaries) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  States filled = {};
  uint16_t pair = 0, row = 0, population = 0;
fill:
  for (uint32_t word = 0; word < task.words; ++word) {
    SNN_PIPELINE(4);
    uint64_t values = pair_of(pass.share, 2u * pair + 1 < pass.neurons ? pass.share : 0);
    if (task.loads) values = preload.read();
    const uint32_t slot = pair % (kLanes / 2);
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      const uint32_t kept = slot == 0 ? 0 : filled.lane[lane];
      filled.lane[lane] = lane / 2 == slot ? half_of(values, lane) : kept;
    }
    const bool last = wraps(pair, task.pairs);
    if (last || slot == kLanes / 2 - 1) states[row++] = filled;
    if (last) summaries[population++] = Summary{0, 0};
  }
  SNN_FENCE();
}

inline void copy_out(const Task& task, StateRam& states, hls::stream<uint64_t>& copies) {
  SNN_INLINE();
  uint16_t pair = 0, row = 0;
copy_out:
  for (uint32_t word = 0; word < task.words; ++word) {
    SNN_PIPELINE(7);
    const States held = states[row];
    const uint32_t slot = pair % (kLanes / 2);
    uint64_t values = 0;
    for (uint32_t lane = 0; lane < kLanes; lane += 2) {
      SNN_UNROLL();
      values |= lane / 2 == slot ? pair_of(held.lane[lane], held.lane[lane + 1]) : 0;
    }
    copies.write(values);
    if (wraps(pair, task.pairs) || slot == kLanes / 2 - 1) ++row;
  }
  SNN_FENCE();
}

inline void sweep(const Task& task, const Sweep& round, hls::stream<Codes>& codes, StateRam& states,
                  SummaryRam& summaries, hls::stream<Chances>& chances) {
  SNN_INLINE();
  const bool pools = task.pass.rule == kRulePool, floats = task.pass.floats;
  const uint32_t increment = pools ? increment_of(round.rate, task.pass.neurons) : 0;
  const uint32_t next_increment = increment_of(round.next_rate, task.pass.neurons);
  uint16_t group = 0, population = 0;
  uint32_t sum = 0, total = 0;
sweep:
  for (uint32_t row = 0; row < task.rows; ++row) {
    SNN_PIPELINE(48);
    SNN_PRAGMA(HLS DEPENDENCE variable = states type = inter dependent = false)
    SNN_PRAGMA(HLS DEPENDENCE variable = summaries type = inter dependent = false)
    const States before = states[row];
    const Summary summary = summaries[population];
    Codes next = {};
    if (round.receives) next = codes.read();

    States after;
    Chances chance;
    uint32_t row_sum = 0, row_total = 0;
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      const uint8_t code = uint8_t(before.lane[lane] >> kStateBits);
      const uint32_t decayed =
          scaled(before.lane[lane], weight_of(code, floats), summary.gain, round.rate);
      const uint32_t state = low<kStateBits>(decayed + (code % 2 ? increment : 0));
      after.lane[lane] = uint32_t(next.lane[lane]) << kStateBits | state;
      chance.lane[lane] = uint16_t(before.lane[lane] >> kDrawShift);
      row_sum += evidence(state, weight_of(next.lane[lane], floats));
      row_total += state >> kDrawShift;
    }
    states[row] = after;
    chance.total = uint16_t(summary.total);
    if (round.draws) chances.write(chance);

    // The masks keep the running sums out of the adder trees: each recurrence is one adder.
    sum = (group == 0 ? 0 : low<kStateBits>(sum)) + low<kStateBits>(row_sum);
    total = (group == 0 ? 0 : low<16>(total)) + low<16>(row_total);
    if (wraps(group, task.groups)) {
      const uint32_t gain = pools ? 0 : gain_of(next_increment, low<kStateBits>(sum));
      summaries[population++] = Summary{gain, total};
    }
  }
  SNN_FENCE();
  SNN_CYCLES(4);
}

// Takes the rates and starting states from `preload`, and each spike's weights from `codes`. Sends
// the states to `chances` for drawing, and to `copies` for DDR.
inline void update(const Task& task, hls::stream<uint64_t>& preload, hls::stream<Codes>& codes,
                   hls::stream<Chances>& chances, hls::stream<uint64_t>& copies) {
  static StateRam states;
  static SummaryRam summaries;
  static Ram<uint64_t, kMaxSteps / kRatesPerWord> rates;
  SNN_PRAGMA(HLS AGGREGATE variable = states compact = bit)
  SNN_PRAGMA(HLS AGGREGATE variable = summaries compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = states type = ram_s2p impl = bram)
  SNN_PRAGMA(HLS BIND_STORAGE variable = summaries type = ram_s2p impl = bram)
load_rates:
  for (uint32_t word = 0; word < rate_words(task); ++word) {
    SNN_PIPELINE(4);
    rates[word] = preload.read();
  }
  SNN_FENCE();
  fill(task, preload, states, summaries);

  // The first sweep applies a rate of 0, which changes nothing.
  Sweep round = {0, 0, false, false};
  uint16_t received = 0;
  for (uint32_t step = 0; step <= task.steps;) {
    // This sweep ends one step and starts the next.
    const bool turns = received == 0;
    round.receives = step < task.steps;
    round.rate = round.next_rate;
    if (turns && round.receives) {
      SNN_CYCLES(3);
      const uint64_t word = rates[step / kRatesPerWord];
      round.next_rate = uint16_t(word >> step % kRatesPerWord * kRateBits);
    }
    sweep(task, round, codes, states, summaries, chances);
    round.draws = turns && task.pass.sends;

    if (turns) {
      const uint32_t wanted = uint32_t(task.pass.records && step != 0) +
                              uint32_t(checks_scores(task, step)) +
                              uint32_t(task.saves && !round.receives);
      for (uint32_t copy = 0; copy < wanted; ++copy) {
        SNN_CYCLES(2);
        copy_out(task, states, copies);
      }
    }
    if (wraps(received, spikes_received(task)) || !round.receives) ++step;
  }
}

}  // namespace snn

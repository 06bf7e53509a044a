// One step of one neuron, as docs/semantics.md defines it.
#pragma once

#include "bits.h"

namespace snn {

struct State {
  int32_t potential, current;
  // The events sent so far, or the total of their counts. A neuron that has one is spent.
  uint32_t tally;
};

struct Stepped {
  State state;
  int16_t count;
  // The tally that its event carries.
  uint32_t carried;
  bool saturated;
};

// What a step's number means to all of a tile's neurons.
struct StepFlags {
  bool first, ramps, open;
};

inline StepFlags flags_of(const Tile& tile, uint32_t step) {
  SNN_INLINE();
  const bool opened = step >= tile.opens;
  return {step == 0, tile.ramps && opened, opened && step < tile.closes && tile.max_count > 0};
}

inline int32_t decay(int32_t x, uint32_t factor) {
  SNN_INLINE();
  return int32_t((int64_t(x) * int32_t(factor) + (1 << (kDecayBits - 1))) >> kDecayBits);
}

inline int32_t saturating_sum(int32_t a, int32_t b, bool& saturated) {
  SNN_INLINE();
  const int32_t sum = int32_t(uint32_t(a) + uint32_t(b));
  saturated = (a < 0) == (b < 0) && (sum < 0) != (a < 0);
  return saturated ? (a < 0 ? INT32_MIN : INT32_MAX) : sum;
}

inline int32_t leak_towards_zero(int32_t x, uint32_t leak) {
  SNN_INLINE();
  const int32_t moved = int32_t(x < 0 ? uint32_t(x) + leak : uint32_t(x) - leak);
  return (moved < 0) == (x < 0) ? moved : 0;
}

// min(v / threshold, 255). The row's reciprocal gives a guess that is at most 1 short.
inline uint8_t whole_thresholds(uint32_t v, const Neuron& neuron) {
  SNN_INLINE();
  const uint32_t top = v >> neuron.threshold_shift & low_bits(kQuotientBits);
  const uint8_t guess = uint8_t(top * neuron.threshold_reciprocal >> kReciprocalBits);
  const bool short_by_one = v - guess * neuron.threshold >= neuron.threshold;
  return v >> 8 >= neuron.threshold || guess == 255 ? uint8_t(255) : uint8_t(guess + short_by_one);
}

inline Stepped integrate_and_fire(const Tile& tile, const StepFlags& flags, const Neuron& neuron,
                                  const State& before, uint32_t biased_sum) {
  SNN_INLINE();
  bool current_clips, potential_clips;
  const int32_t driven = saturating_sum(decay(before.current, neuron.current_decay),
                                        int32_t(biased_sum), current_clips);
  const int32_t current = flags.ramps ? int32_t(neuron.ramp) : driven;
  const int32_t kept =
      leak_towards_zero(decay(before.potential, neuron.potential_decay), neuron.leak);
  const int32_t floor = int32_t(neuron.floor);
  const int32_t v = larger(saturating_sum(kept, current, potential_clips), floor);

  const bool spent = tile.kind == kKindOnce && before.tally != 0;
  const bool fires = flags.open && !spent && v >= int32_t(neuron.threshold);
  const uint8_t count =
      fires ? smaller(whole_thresholds(uint32_t(v), neuron), uint8_t(tile.max_count)) : uint8_t(0);

  const uint8_t subtractions = tile.kind == kKindSubtract ? count : uint8_t(0);
  const int64_t lowered = v - int64_t(int32_t(neuron.reset_value)) * subtractions;
  const int32_t after = tile.kind == kKindToValue && fires ? int32_t(neuron.reset_value)
                        : lowered < floor                  ? floor
                                                           : int32_t(lowered);
  return {{after, current, 0}, count, 0, (current_clips && !flags.ramps) || potential_clips};
}

inline Stepped step_neuron(const Tile& tile, const StepFlags& flags, const Neuron& neuron,
                           const State& stored, uint32_t sum) {
  SNN_INLINE();
  const State initial = {int32_t(neuron.initial_potential), int32_t(neuron.initial_current), 0};
  const State before = flags.first ? initial : stored;
  const uint32_t bias = tile.own_biases ? uint32_t(stored.current) : neuron.bias;
  Stepped next = integrate_and_fire(tile, flags, neuron, before, sum + bias);
  if (tile.own_biases) next.state.current = stored.current;
  if (tile.kind == kKindRelay || tile.kind == kKindRise) {
    const uint32_t base = tile.kind == kKindRise ? uint32_t(before.potential) & kTallyMask : 0;
    const bool rises = tile.kind == kKindRelay || (sum & kTallyMask) > base;
    next.state.potential = int32_t(rises ? sum : base);
    next.count = rises && tile.max_count ? int16_t(sum - base) : int16_t(0);
    next.saturated = false;
  }
  if (next.count != 0 && tile.fixed_count) next.count = int16_t(tile.fixed_count);
  const bool totals = tile.tally == kTallyTotal;
  const uint32_t earlier = tile.tally == kTallyCount ? 0 : before.tally;
  const bool adds_count = totals || tile.tally == kTallyCount;
  next.state.tally = earlier + (adds_count ? uint16_t(next.count) : uint16_t(next.count != 0));
  next.carried = totals ? next.state.tally : before.tally;
  return next;
}

}  // namespace snn

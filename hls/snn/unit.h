// A neuron unit owns the parameters and the state of the neurons of a few lanes.
//
// A neuron's step takes far more logic than its sum and far less time, so lanes share a unit.
#pragma once

#include "messages.h"
#include "neuron.h"

namespace snn {

using RowRam = Ram<PackedNeuron, kNeuronRows>;
using PlaneRam = LateRam<uint32_t, kUnitNeurons>;
using Drained = hls::stream<uint32_t>[kShare];

// Steps through a tile's neurons, block by block. Lanes take turns.
struct Position {
  uint8_t lane;
  uint16_t slot, column;
  // The first labels of this block, and of the next row of blocks.
  uint32_t block_label, row_label;

  void advance(const Tile& tile) {
    SNN_INLINE();
    wraps(lane, tile.share);
    if (!wraps(slot, tile.slots)) return;
    const bool next_row = wraps(column, tile.width);
    block_label = (next_row ? row_label : block_label + tile.label_right) & kLabelMask;
    if (next_row) row_label = (row_label + tile.label_down) & kLabelMask;
  }
};

// Steps one neuron in each cycle. Sends the events, and last a status.
inline void fire(const Tile& tile, uint32_t step, bool adds_skip, Words& counts, RowRam& rows,
                 PlaneRam planes[kPlanes], Drained& drained, UnitOutputs& outputs) {
  SNN_INLINE();
  const StepFlags flags = flags_of(tile, step);
  Position at = {0, 0, 0, tile.label, tile.label + tile.label_down};
  uint16_t in_segment = 1;
  uint64_t skipped = 0;
  bool one_more = false, saturated = false, tally_full = false;
fire_neurons:
  for (uint16_t index = 0; index < tile.neurons; ++index) {
    SNN_PIPELINE(26);
    // Each iteration has a neuron of its own.
    SNN_PRAGMA(HLS DEPENDENCE variable = planes type = inter dependent = false)
    const uint32_t cell = index % kUnitNeurons;
    const uint32_t row = (tile.first_row + (tile.own_rows ? index : at.slot)) % kNeuronRows;
    const PackedNeuron packed = rows[row];
    const Neuron neuron = packed.fields();
    const uint32_t potential = planes[kPlanePotential][cell], current = planes[kPlaneCurrent][cell];
    const State before = {int32_t(potential), int32_t(current), planes[kPlaneTally][cell]};

    skipped = adds_skip && index % kCountsPerWord == 0 ? counts.read() : skipped >> 8;
    const int32_t skip = uint8_t(skipped) * int16_t(neuron.skip_weight);
    const uint32_t sum = read_from<kShare>(drained, at.lane) + uint32_t(skip);
    const Stepped next = step_neuron(tile, flags, neuron, before, sum);
    planes[kPlanePotential][cell] = uint32_t(next.state.potential);
    planes[kPlaneCurrent][cell] = uint32_t(next.state.current);
    planes[kPlaneTally][cell] = next.state.tally;
    const bool off_map = (neuron.past_right && at.column == tile.cut_column) ||
                         (neuron.past_bottom && index >= tile.cut_from);
    const bool fires = next.count != 0 && !off_map;
    const bool ends_segment = one_more;
    one_more = wraps(in_segment, tile.segment) && index + 2u < tile.neurons;
    const Event event = {at.block_label + neuron.label, next.count, next.carried};
    if (fires || one_more || ends_segment)
      outputs.write({pack_event(event), fires, one_more, false});
    tally_full |= fires && tile.tally != kTallyUnused && next.carried > kTallyMask;
    saturated |= next.saturated && !off_map;
    at.advance(tile);
  }
  SNN_FENCE();
  outputs.write({0, false, true, false});
  send(outputs, {saturated * kStatusSaturated | tally_full * kStatusTallyFull, false, false, true});
}

inline void load_tile(Words& commands, PackedTile& tile) {
  SNN_INLINE();
load_tile_words:
  for (uint8_t index = 0; index < kTileWords; ++index) {
    SNN_PIPELINE(3);
    tile.shift_in(commands.read());
  }
  SNN_FENCE();
}

inline void load_neurons(uint16_t first, uint16_t words, Words& commands, RowRam& rows) {
  SNN_INLINE();
  PackedNeuron row = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = row.words type = complete)
  uint8_t word = 0;
load_neuron_rows:
  for (uint16_t left = words; left > 0; --left) {
    SNN_PIPELINE(3);
    row.shift_in(commands.read());
    if (wraps(word, kNeuronWords)) rows[first++ % kNeuronRows] = row;
  }
  SNN_FENCE();
}

inline void restore(uint8_t plane, uint16_t neurons, Words& commands, PlaneRam planes[kPlanes]) {
  SNN_INLINE();
  uint64_t pair = 0;
restore_plane:
  for (uint16_t index = 0; index < neurons; ++index) {
    SNN_PIPELINE(4);
    pair = index % 2 == 0 ? commands.read() : pair >> 32;
    planes[plane][index % kUnitNeurons] = uint32_t(pair);
  }
  SNN_FENCE();
}

// Sends a plane as halves or bytes of words. It is padded with the lowest number, which no score
// can lose to.
inline void save(uint8_t plane, bool bytes, uint16_t neurons, PlaneRam planes[kPlanes],
                 UnitOutputs& outputs) {
  SNN_INLINE();
  const uint16_t last_in_word = bytes ? kCountsPerWord - 1 : 1;
  const uint16_t padded = (neurons + last_in_word) & ~last_in_word;
  uint64_t word = 0;
save_plane:
  for (uint16_t index = 0; index < padded; ++index) {
    SNN_PIPELINE(4);
    const uint32_t stored = planes[plane][index % kUnitNeurons];
    const uint64_t value = index < neurons ? stored : uint32_t(INT32_MIN);
    word = bytes ? word >> 8 | value << 56 : word >> 32 | value << 32;
    if ((index & last_in_word) == last_in_word) outputs.write({word, false, false, false});
  }
  SNN_FENCE();
}

inline void run_unit(Words& commands, RowRam& rows, PlaneRam planes[kPlanes], Drained& drained,
                     UnitOutputs& outputs) {
  PackedTile packed = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = packed.words type = complete)
  for (bool stop = false; !stop;) {
    const uint64_t command = take(commands);
    const Tile tile = packed.fields();
    const uint32_t argument = uint32_t(command);
    const uint8_t plane = smaller<uint8_t>(argument % 4, kPlanes - 1);
    const uint8_t op = uint8_t(command >> 32);
    switch (op) {
      case kSetUp: load_tile(commands, packed); break;
      case kLoadNeurons:
        load_neurons(uint16_t(argument >> 16), uint16_t(command), commands, rows);
        break;
      case kRestore: restore(plane, uint16_t(tile.neurons), commands, planes); break;
      case kSave:
      case kSaveCounts:
        save(plane, op == kSaveCounts, uint16_t(tile.neurons), planes, outputs);
        break;
      case kFire:
      case kFireWithSkip:
        fire(tile, argument, op == kFireWithSkip, commands, rows, planes, drained, outputs);
        break;
      default: stop = true;
    }
  }
}

//   kNumber   gives each unit static memories of its own
//   commands  from `broadcast`: a command word, and then its payload
//   drained   from each of its lanes: a step's sums
//   outputs   to `collect`: events and saved state
template <int kNumber>
void unit(Words& commands, Drained& drained, UnitOutputs& outputs) {
  static RowRam rows;
  SNN_PRAGMA(HLS AGGREGATE variable = rows compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = rows type = ram_s2p impl = bram latency = 2)
  static PlaneRam planes[kPlanes];
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = planes type = complete dim = 1)
  SNN_PRAGMA(HLS BIND_STORAGE variable = planes type = ram_s2p impl = bram)
  run_unit(commands, rows, planes, drained, outputs);
}

// Passes words from `control` on to every unit, or deals them out in turn.
//
//   unit_commands, payload  from `control`: each command, and the words that follow it
//   commands                to each unit
inline void broadcast(hls::stream<UnitCommand>& unit_commands, Words& payload,
                      Words commands[kNeuronUnits]) {
  for (bool stop = false; !stop;) {
    const UnitCommand command = take(unit_commands);
    uint8_t turn = 0;
  broadcast_words:
    for (uint32_t index = 0; index <= command.words; ++index) {
      SNN_PIPELINE(3);
      const uint64_t word = index ? payload.read() : uint64_t(command.op) << 32 | command.argument;
      const bool to_all = index == 0 || command.op == kSetUp;
      for (uint32_t unit = 0; unit < kNeuronUnits; ++unit) {
        SNN_UNROLL();
        if (to_all ? unit < command.units : unit == turn) commands[unit].write(word);
      }
      if (!to_all) wraps(turn, command.units);
    }
    SNN_FENCE();
    stop = command.op == kStopUnit;
  }
}

}  // namespace snn

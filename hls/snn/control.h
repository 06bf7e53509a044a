// The first process: it alone reads the command stream, the inputs, and what earlier passes wrote.
#pragma once

#include "early_exit.h"
#include "pass.h"

namespace snn {

inline void load(const Command& command, uint8_t lanes, Words& commands, Progress& progress,
                 hls::stream<DecodeCommand>& decode_commands, Lists& lists,
                 hls::stream<DeliverCommand>& deliver_commands, Words& loads,
                 hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_INLINE();
  SNN_CYCLES(2);
  const bool neurons = command.op == kOpLoadNeurons;
  const uint16_t address = uint16_t(command.address), count = uint16_t(command.count);
  const uint32_t words = count * (neurons ? units_for(lanes) : lanes);
  if (!progress.claim(words)) return;
  if (neurons) {
    load_units({kLoadNeurons, units_for(lanes), uint32_t(address) << 16 | count, words}, commands,
               unit_commands, payload);
  } else if (command.op == kOpLoadTables) {
    load_deliver({DeliverCommand::kLoadTables, lanes, address, words, {}}, commands,
                 deliver_commands, loads);
  } else {
    send(decode_commands, {DecodeCommand::kLoadDelays, 0, words, address, 0});
    forward(commands, lists, words);
  }
  SNN_FENCE();
}

inline void store_descriptors(Words& commands, uint16_t words, DescriptorRam& descriptors) {
  SNN_INLINE();
store_descriptor_words:
  for (uint16_t index = 0; index < words; ++index) {
    SNN_PIPELINE(3);
    descriptors[index] = commands.read();
  }
  SNN_FENCE();
}

// Runs commands up to the first that writes to DDR. The region ends there, so that the next one
// finds those writes complete. After a fault it drains the stream, so that the DMA ends too.
//
//   commands               from the DMA, with `words_left` to come; `left` gets what remains
//   inputs, work, results  the buffers that it reads, whose sizes are in `registers`
//   *_commands             to the process of that name; `unit_commands` go through `broadcast`
//   lists, loads, payload  the words that follow a command to `decode`, `deliver` and the units
//   faults                 gets the Fault bits that it met
inline void control(Words& commands, const uint64_t* inputs, const uint64_t* work,
                    const uint64_t* results, Registers registers, uint32_t words_left,
                    hls::stream<DecodeCommand>& decode_commands, Lists& lists,
                    hls::stream<WalkCommand>& walk_commands,
                    hls::stream<DeliverCommand>& deliver_commands, Words& loads,
                    hls::stream<UnitCommand>& unit_commands, Words& payload,
                    hls::stream<CollectCommand>& collect_commands, uint32_t& left,
                    uint32_t& faults) {
  SNN_PRAGMA(HLS ALLOCATION function instances = make_key limit = 1)
  SNN_PRAGMA(HLS ALLOCATION function instances = address_of limit = 1)
  SNN_PRAGMA(HLS ALLOCATION function instances = read_mark limit = 1)
  SNN_PRAGMA(HLS ALLOCATION function instances = load_deliver limit = 1)
  SNN_PRAGMA(HLS ALLOCATION function instances = load_units limit = 1)
  SNN_PRAGMA(HLS ALLOCATION function instances = load_units_from_ddr limit = 1)
  static DescriptorRam descriptors;
  SNN_PRAGMA(HLS BIND_STORAGE variable = descriptors type = ram_s2p impl = bram)
  Progress progress = {words_left, 0};
  for (bool wrote = false; !wrote && !progress.faults && progress.claim(kCommandWords);) {
    Packed<Command, kCommandWords> packed;
    read_record(commands, packed);
    const Command command = packed.fields();
    const uint8_t lanes = uint8_t(command.lanes);
    const bool has_lanes = lanes >= 1 && lanes <= kLanes;
    const bool is_pass = has_lanes && command.op == kOpPass && command.count <= kMaxFeeds;
    if (has_lanes && command.op >= kOpLoadTables && command.op <= kOpLoadDelays) {
      load(command, lanes, commands, progress, decode_commands, lists, deliver_commands, loads,
           unit_commands, payload);
    } else if (is_pass || command.op == kOpCheckExit) {
      const uint8_t feeds = is_pass ? uint8_t(command.count) : uint8_t(0);
      const uint16_t words = uint16_t(kFeedsAt + feeds * kFeedWords);
      if (!progress.claim(kPassWords + words)) break;
      Packed<Pass, kPassWords> pass;
      read_record(commands, pass);
      store_descriptors(commands, words, descriptors);
      const Span span = span_of(pass.fields(), registers);
      if (is_pass) {
        run_pass(pass.fields(), span, descriptors, commands, inputs, work, results, registers,
                 lanes, feeds, progress, decode_commands, lists, walk_commands, deliver_commands,
                 loads, unit_commands, payload, collect_commands);
      } else {
        check_exit(span, descriptors, results, registers, command.count, progress,
                   collect_commands);
      }
    } else {
      progress.faults |= kFaultUnknownCommand;
    }
    wrote = command.op >= kOpPass || progress.left == 0;
  }
  discard(commands, progress.faults ? progress.left : 0);
  left = progress.faults ? 0 : progress.left;
  faults = progress.faults;

  send(decode_commands, {DecodeCommand::kStop, 0, 0, 0, 0});
  send(walk_commands, {true, {}});
  send(deliver_commands, {DeliverCommand::kStop, kLanes, 0, 0, {}});
  send(unit_commands, {kStopUnit, kNeuronUnits, 0, 0});
  send(collect_commands, {CollectCommand::kStop, 0, 0, false, 0, 0, 0, 0});
}

}  // namespace snn

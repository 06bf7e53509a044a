// A pass: one tile of one population, through a range of steps, for every live sample.
//
// Each command goes out before the words that it is about, so no queue has to hold a whole list.
#pragma once

#include "draws.h"
#include "memory.h"

namespace snn {

// Not inlined, so that the sample's key and each feed's share one instance.
inline uint32_t make_key(uint32_t x) {
  SNN_PRAGMA(HLS INLINE off)
  SNN_CYCLES(6);
  return mix(x);
}

// The geometry goes on to `decode`, and the rest stays here.
inline void recall_feed(DescriptorRam& descriptors, uint16_t at, PackedDescriptor& packed,
                        hls::stream<DecodeCommand>& decode_commands, Lists& lists) {
  SNN_INLINE();
  send(decode_commands, {DecodeCommand::kLoadGeometry, 0, PackedGeometry::kSize, 0, 0});
recall_feed_words:
  for (uint8_t index = kPlaceWords; index < kFeedWords; ++index) {
    SNN_PIPELINE(6);
    const uint64_t word = descriptors[at + index];
    if (index < kPlaceWords + PackedGeometry::kSize) put_word(lists, word);
    packed.shift_in(word);
  }
  SNN_FENCE();
}

// The events in the first `mark` segments of a list. Not inlined, so that its callers share it.
inline uint32_t read_mark(const uint64_t* work, uint32_t size, uint32_t list, uint32_t mark,
                          Progress& progress) {
  SNN_PRAGMA(HLS INLINE off)
  return mark ? read_number(work, size, list + mark - 1, progress) : 0;
}

// Sends `decode` what arrives through a feed in this step: a list for each delay in use.
inline void send_lists(DescriptorRam& descriptors, uint16_t at, const Descriptor& feed,
                       uint32_t sample, uint32_t sample_key, uint32_t step, const Span& span,
                       const uint64_t* inputs, const uint64_t* work, const Registers& registers,
                       Progress& progress, hls::stream<DecodeCommand>& decode_commands,
                       Lists& lists) {
  SNN_INLINE();
  constexpr uint32_t kDelays = 16;
  const Source source = feed.source.fields();
  const bool events = source.origin == kOriginEvents;
  const uint32_t size = events ? registers.work_words : registers.inputs_words;
  const uint32_t stream_key = make_key(sample_key + source.stream_step);
  const uint16_t elapsed = step >= kDelays ? 0xFFFF : uint16_t((2u << step % kDelays) - 1);
  uint16_t pending = is_due(source.when, step, span) ? uint16_t(source.delays & elapsed) : 0;
  do {
    const uint8_t delay = lowest_set<kDelays>(pending);
    const uint32_t list = address_of(descriptors, at, sample, step - delay, span);
    uint32_t words = pending ? source.limit : 0;
    uint32_t address = list;
    if (events && pending) {
      const uint32_t first = read_mark(work, size, list, source.first_mark, progress);
      words = smaller(words, read_mark(work, size, list, source.stop_mark, progress) - first);
      address += source.marks + first;
    }
    words = progress.readable(size, address, words & kLabelMask);
    pending = without_lowest(pending);
    const uint8_t op = pending ? DecodeCommand::kList : DecodeCommand::kLastList;
    send(decode_commands, {op, delay, words, step, stream_key});
    if (words == 0) continue;
    if (events) {
      read_burst(work, address, words, lists);
    } else {
      read_values(inputs, address, words, lists);
    }
    lists.write({0, ListWord::kEnd});
    send(lists, {0, ListWord::kEnd});
  } while (pending);
}

// The command's words come from the DMA. Not inlined, so that its callers share it.
inline void load_deliver(const DeliverCommand& command, Words& commands,
                         hls::stream<DeliverCommand>& deliver_commands, Words& loads) {
  SNN_PRAGMA(HLS INLINE off)
  send(deliver_commands, command);
  forward(commands, loads, command.value);
}

// The same for the units.
inline void load_units(const UnitCommand& command, Words& commands,
                       hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_PRAGMA(HLS INLINE off)
  send(unit_commands, command);
  forward(commands, payload, command.words);
}

// The same, with words from DDR.
inline void load_units_from_ddr(const UnitCommand& command, const uint64_t* work, uint32_t address,
                                hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_PRAGMA(HLS INLINE off)
  send(unit_commands, command);
  read_burst(work, address, command.words, payload);
}

inline void restore_state(uint32_t planes, uint8_t units, uint32_t address, uint32_t plane_words,
                          const uint64_t* work, uint32_t size, Progress& progress,
                          hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_INLINE();
  for (uint8_t plane = 0; plane < kPlanes; ++plane) {
    if (!(planes >> plane & 1) || !progress.readable(size, address, plane_words)) continue;
    load_units_from_ddr({kRestore, units, plane, plane_words}, work, address, unit_commands,
                        payload);
    SNN_FENCE();
    address += plane_words;
  }
}

inline void save_plane(uint8_t plane, uint8_t op, uint8_t lanes, uint32_t address, uint32_t words,
                       hls::stream<UnitCommand>& unit_commands,
                       hls::stream<CollectCommand>& collect_commands) {
  SNN_INLINE();
  send(collect_commands, {op, lanes, 0, false, address, 0, 0, words});
  send(unit_commands, {kSave, units_for(lanes), plane, 0});
}

// The lanes must divide evenly among the units, and hand them as many sums as they expect.
inline bool is_consistent(const Tile& tile, const Drain& drain, uint8_t lanes) {
  SNN_INLINE();
  const bool even = tile.share * units_for(lanes) == lanes;
  const bool fits = tile.neurons <= kUnitNeurons;
  return even && fits && tile.neurons == tile.share * drain.neurons && !drain.discards;
}

inline void set_up(const PackedTile& tile, uint8_t lanes, uint32_t plane_words, Words& commands,
                   Progress& progress, hls::stream<DeliverCommand>& deliver_commands,
                   hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_INLINE();
  // Clear every word of sums, since a reset may have cut a step short.
  PackedDrain wipe;
  pack(Drain{1, 1, 1, 8, kLaneNeurons / 8}, wipe.words);
  send(deliver_commands, {DeliverCommand::kDrain, lanes, 0, uint32_t(wipe.words[0]), {}});
  send(unit_commands, {kSetUp, units_for(lanes), 0, kTileWords});
  for (int index = 0; index < kTileWords; ++index) {
    SNN_UNROLL();
    payload.write(tile.words[index]);
  }
  SNN_FENCE();
  if (tile.fields().own_biases && progress.claim(plane_words)) {
    load_units({kRestore, units_for(lanes), kPlaneCurrent, plane_words}, commands, unit_commands,
               payload);
    SNN_FENCE();
  }
}

inline void run_pass(const Pass& pass, const Span& span, DescriptorRam& descriptors,
                     Words& commands, const uint64_t* inputs, const uint64_t* work,
                     const uint64_t* results, const Registers& registers, uint8_t lanes,
                     uint8_t feed_count, Progress& progress,
                     hls::stream<DecodeCommand>& decode_commands, Lists& lists,
                     hls::stream<WalkCommand>& walk_commands,
                     hls::stream<DeliverCommand>& deliver_commands, Words& loads,
                     hls::stream<UnitCommand>& unit_commands, Words& payload,
                     hls::stream<CollectCommand>& collect_commands) {
  SNN_INLINE();
  if (!progress.claim(kDrainWords + kTileWords + lanes)) return;
  PackedDrain drain;
  PackedTile tile;
  read_record(commands, drain);
  read_record(commands, tile);
  load_deliver({DeliverCommand::kLoadPixels, lanes, 0, lanes, {}}, commands, deliver_commands,
               loads);
  SNN_FENCE();
  if (!is_consistent(tile.fields(), drain.fields(), lanes)) {
    progress.faults |= kFaultUnknownCommand;
    return;
  }
  const uint8_t units = units_for(lanes);
  const uint32_t plane_words = units * words_of_plane(uint16_t(tile.fields().neurons));
  const uint32_t count_words = units * words_of_counts(uint16_t(tile.fields().neurons));
  set_up(tile, lanes, plane_words, commands, progress, deliver_commands, unit_commands, payload);
  if (span.first == span.stop || progress.faults) return;

  const bool continues = registers.keep_state || span.stop - span.start != registers.steps;
  PackedDescriptor packed_feed = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = packed_feed.words type = complete)
  uint8_t loaded_feed = kMaxFeeds;

  for (uint32_t sample = 0; sample < registers.samples; ++sample) {
    if (pass.may_exit && span.first > 0) {
      const uint32_t exit_step = address_of(descriptors, place_of(kAreaExitStep), sample, 0, span);
      if (read_number(results, registers.results_words, exit_step, progress)) continue;
    }
    const uint32_t sample_key = make_key(registers.seed_key ^ (registers.first_index + sample));
    uint32_t state = address_of(descriptors, place_of(kAreaState), sample, 0, span);
    restore_state(span.first > 0 ? pass.state_planes : 0, units, state, plane_words, work,
                  registers.work_words, progress, unit_commands, payload);

    for (uint32_t step = span.first; step != span.stop; ++step) {
      const uint32_t report = address_of(descriptors, place_of(kAreaReport), sample, step, span);
      const uint32_t list = address_of(descriptors, place_of(kAreaEvents), sample, step, span);
      const uint32_t length =
          read_mark(work, registers.work_words, list, pass.first_mark, progress);
      send(collect_commands, {CollectCommand::kStep, lanes, feed_count, pass.emits != 0, report,
                              list + pass.first_mark, list + pass.marks, length});
      const uint32_t skip =
          pass.adds_skip ? address_of(descriptors, place_of(kAreaSkip), sample, step, span) : 0;
      const uint32_t skip_words =
          progress.readable(registers.work_words, skip, pass.adds_skip ? count_words : 0);
      load_units_from_ddr({skip_words ? kFireWithSkip : kFire, units, step, skip_words}, work, skip,
                          unit_commands, payload);
      SNN_FENCE();
      for (uint8_t index = 0; index < feed_count; ++index) {
        const uint16_t at = uint16_t(kFeedsAt + index * kFeedWords);
        if (index != loaded_feed) recall_feed(descriptors, at, packed_feed, decode_commands, lists);
        loaded_feed = index;
        const Descriptor feed = packed_feed.fields();
        send(walk_commands, {false, feed.walk});
        send(deliver_commands, {DeliverCommand::kFeed, lanes, 0, 0, feed.table});
        send_lists(descriptors, at, feed, sample, sample_key, step, span, inputs, work, registers,
                   progress, decode_commands, lists);
      }
      // `clears` is a drain's first bit.
      const bool last = step + 1 == span.stop;
      send(deliver_commands,
           {DeliverCommand::kDrain, lanes, 0, uint32_t(drain.words[0]) | last, {}});
      if (tile.fields().tally == kTallyCount) {
        send(collect_commands,
             {CollectCommand::kState, lanes, 0, false, list + pass.counts_at, 0, 0, count_words});
        send(unit_commands, {kSaveCounts, units, kPlaneTally, 0});
      }
      if (is_due(pass.records, step, span)) {
        const uint32_t row = address_of(descriptors, place_of(kAreaPotentials), sample, step, span);
        save_plane(kPlanePotential, CollectCommand::kPotentials, lanes, row, plane_words,
                   unit_commands, collect_commands);
      }
    }
    for (uint8_t plane = 0; continues && plane < kPlanes; ++plane) {
      if (!(pass.state_planes >> plane & 1)) continue;
      save_plane(plane, CollectCommand::kState, lanes, state, plane_words, unit_commands,
                 collect_commands);
      state += plane_words;
    }
  }
}

}  // namespace snn

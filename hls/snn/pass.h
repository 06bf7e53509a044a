// A pass: one tile of one population, through a range of steps, for every live sample.
//
// Each command goes out before the words that it is about, so no queue has to hold a whole list.
#pragma once

#include "draws.h"
#include "memory.h"

namespace snn {

using FeedRam = Ram<uint64_t, kMaxFeeds * kFeedWords>;

// Not inlined, so that the sample's key and each feed's share one instance.
inline uint32_t make_key(uint32_t x) {
  SNN_PRAGMA(HLS INLINE off)
  SNN_CYCLES(6);
  return mix(x);
}

inline void store_feeds(Words& commands, uint16_t words, FeedRam& feeds) {
store_feed_words:
  for (uint16_t index = 0; index < words; ++index) {
    SNN_PIPELINE(3);
    feeds[index] = commands.read();
  }
}

// The geometry goes on to `decode`, and the rest stays here.
inline void recall_feed(FeedRam& feeds, uint8_t feed, PackedDescriptor& packed,
                        hls::stream<DecodeCommand>& decode_commands, Lists& lists) {
  SNN_INLINE();
  send(decode_commands, {DecodeCommand::kLoadGeometry, 0, PackedGeometry::kSize, 0, 0});
recall_feed_words:
  for (uint8_t index = 0; index < kFeedWords; ++index) {
    SNN_PIPELINE(6);
    const uint64_t word = feeds[feed * kFeedWords + index];
    if (index < PackedGeometry::kSize) put_word(lists, word);
    packed.shift_in(word);
  }
  SNN_FENCE();
}

// Sends `decode` what arrives through a feed in this step: a list for each delay in use.
inline void send_lists(const Descriptor& feed, uint32_t sample, uint32_t sample_key, uint32_t step,
                       const Span& span, const uint64_t* inputs, const uint64_t* work,
                       const Registers& registers, Progress& progress,
                       hls::stream<DecodeCommand>& decode_commands, Lists& lists) {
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
    const uint32_t list = address_of(feed.place, sample, step - delay, span);
    uint32_t words = pending ? source.limit : 0;
    if (events && pending) words = smaller(words, read_number(work, size, list, progress));
    const uint32_t address = list + events;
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

inline void restore_state(uint32_t planes, uint8_t units, uint32_t address, uint32_t plane_words,
                          const uint64_t* work, uint32_t size, Progress& progress,
                          hls::stream<UnitCommand>& unit_commands, Words& payload) {
  SNN_INLINE();
  for (uint8_t plane = 0; plane < kPlanes; ++plane) {
    if (!(planes >> plane & 1) || !progress.readable(size, address, plane_words)) continue;
    send(unit_commands, {kRestore, units, plane, plane_words});
    read_burst(work, address, plane_words, payload);
    address += plane_words;
  }
}

inline void save_plane(uint8_t plane, uint8_t op, uint8_t lanes, uint32_t address, uint32_t words,
                       hls::stream<UnitCommand>& unit_commands,
                       hls::stream<CollectCommand>& collect_commands) {
  SNN_INLINE();
  send(collect_commands, {op, lanes, 0, false, address, 0, words});
  send(unit_commands, {kSave, units_for(lanes), plane, 0});
}

// The lanes must divide evenly among the units, and hand them as many sums as they expect.
inline bool is_consistent(const Tile& tile, const Drain& drain, uint8_t lanes) {
  SNN_INLINE();
  const bool even = tile.share * units_for(lanes) == lanes;
  return even && tile.neurons == tile.share * drain.neurons && !drain.discards;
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
    send(unit_commands, {kRestore, units_for(lanes), kPlaneCurrent, plane_words});
    forward(commands, payload, plane_words);
  }
}

inline void run_pass(Words& commands, const uint64_t* inputs, const uint64_t* work,
                     const uint64_t* results, const Registers& registers, uint8_t lanes,
                     uint8_t feed_count, Progress& progress,
                     hls::stream<DecodeCommand>& decode_commands, Lists& lists,
                     hls::stream<WalkCommand>& walk_commands,
                     hls::stream<DeliverCommand>& deliver_commands,
                     hls::stream<UnitCommand>& unit_commands, Words& payload,
                     hls::stream<CollectCommand>& collect_commands) {
  SNN_INLINE();
  static FeedRam feeds;
  SNN_PRAGMA(HLS BIND_STORAGE variable = feeds type = ram_s2p impl = bram)
  PackedPlace places[kAreas];
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = places type = complete)

  constexpr uint32_t kFixedWords = kPassWords + kDrainWords + kTileWords + kAreas * kPlaceWords;
  if (!progress.claim(kFixedWords + feed_count * kFeedWords)) return;
  Packed<Pass, kPassWords> packed_pass;
  PackedDrain drain;
  PackedTile tile;
  read_record(commands, packed_pass);
  read_record(commands, drain);
  read_record(commands, tile);
  for (uint32_t area = 0; area < kAreas; ++area) {
    SNN_UNROLL();
    read_record(commands, places[area]);
  }
  store_feeds(commands, uint16_t(feed_count * kFeedWords), feeds);
  if (!is_consistent(tile.fields(), drain.fields(), lanes)) {
    progress.faults |= kFaultUnknownCommand;
    return;
  }
  const uint8_t units = units_for(lanes);
  const uint32_t plane_words = units * words_of_plane(uint16_t(tile.fields().neurons));
  set_up(tile, lanes, plane_words, commands, progress, deliver_commands, unit_commands, payload);
  const Pass pass = packed_pass.fields();
  const Span span = span_of(pass, registers);
  if (span.first == span.stop || progress.faults) return;

  const bool continues = registers.keep_state || span.stop - span.start != registers.steps;
  PackedDescriptor packed_feed = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = packed_feed.words type = complete)
  uint8_t loaded_feed = kMaxFeeds;

  for (uint32_t sample = 0; sample < registers.samples; ++sample) {
    if (pass.may_exit && span.first > 0) {
      const uint32_t exit_step = address_of(places[kAreaExitStep], sample, 0, span);
      if (read_number(results, registers.results_words, exit_step, progress)) continue;
    }
    const uint32_t sample_key = make_key(registers.seed_key ^ (registers.first_index + sample));
    uint32_t state = address_of(places[kAreaState], sample, 0, span);
    restore_state(span.first > 0 ? pass.state_planes : 0, units, state, plane_words, work,
                  registers.work_words, progress, unit_commands, payload);

    for (uint32_t step = span.first; step != span.stop; ++step) {
      const uint32_t report = address_of(places[kAreaReport], sample, step, span);
      const uint32_t list = address_of(places[kAreaEvents], sample, step, span);
      const uint32_t length =
          pass.appends ? read_number(work, registers.work_words, list, progress) : 0;
      send(collect_commands,
           {CollectCommand::kStep, lanes, feed_count, pass.emits != 0, report, list, length});
      send(unit_commands, {kFire, units, step, 0});
      for (uint8_t index = 0; index < feed_count; ++index) {
        if (index != loaded_feed) recall_feed(feeds, index, packed_feed, decode_commands, lists);
        loaded_feed = index;
        const Descriptor feed = packed_feed.fields();
        send(walk_commands, {false, feed.walk});
        send(deliver_commands, {DeliverCommand::kFeed, lanes, 0, 0, feed.table});
        send_lists(feed, sample, sample_key, step, span, inputs, work, registers, progress,
                   decode_commands, lists);
      }
      // `clears` is a drain's first bit.
      const bool last = step + 1 == span.stop;
      send(deliver_commands,
           {DeliverCommand::kDrain, lanes, 0, uint32_t(drain.words[0]) | last, {}});
      if (is_due(pass.records, step, span)) {
        const uint32_t row = address_of(places[kAreaPotentials], sample, step, span);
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

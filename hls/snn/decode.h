// Turns lists of events, or input values, into fan-outs: one event in each cycle.
#pragma once

#include "draws.h"
#include "locate.h"

namespace snn {

constexpr uint32_t kDelayWords = kDelaySources / kDelaysPerWord;
using DelayRam = Ram<uint64_t, kDelayWords>;

inline uint32_t delay_of(DelayRam& delays, uint32_t source) {
  SNN_INLINE();
  const uint64_t word = delays[source / kDelaysPerWord % kDelayWords];
  return word >> 4 * (source % kDelaysPerWord) & 15;
}

// Returns the events that arrive, whether or not they reach this tile.
inline uint32_t decode_list(const DecodeCommand& command, const Geometry& geometry,
                            DelayRam& delays, Lists& lists, hls::stream<FanOut>& fan_outs) {
  SNN_INLINE();
  const Filter& filter = geometry.filter;
  const bool values = filter.origin != kOriginEvents;
  // The first iteration finds an empty word before the list, and so does nothing.
  ListWord current = {}, ahead = {};
  uint32_t arrivals = 0, index = filter.first_word - 2;
  // The values of the current word that are still to go, and whether there are any.
  uint8_t pending = 0;
  bool more = false;
decode_events:
  for (bool done = command.words == 0; !done;) {
    SNN_PIPELINE(36);
    if (more) {
      more = without_lowest(pending) != 0;
    } else {
      current = ahead;
      ahead = lists.read();
      pending = current.flags & ListWord::kValues;
      more = current.flags & ListWord::kSeveral;
      ++index;
    }
    done = current.flags & ListWord::kEnd;
    const uint32_t place = lowest_set<kValuesPerWord>(pending);
    pending = without_lowest(pending) & ListWord::kValues;
    const Event value = {(index * kValuesPerWord + place) & kLabelMask,
                         int16_t(current.word >> kCountBits * place), command.position};
    const Event event = values ? value : unpack_event(current.word);

    const uint32_t delay = delay_of(delays, filter.delay_base + event.label);
    const uint32_t draw = mix(command.stream_key ^ event.label) + event.tally * kOrdinalStep;
    const bool bernoulli = filter.origin == kOriginBernoulli;
    const int32_t count =
        bernoulli ? int32_t(pick(mix(draw), filter.full_scale)) < event.count : event.count;
    const bool arrives = count != 0 && (!filter.mixed_delays || delay == command.delay);
    const int32_t amount = filter.takes_tally ? int32_t(event.tally) : count;
    const FanOut fan_out = locate(geometry, event.label, amount, draw);
    if (arrives && fan_out.rows && fan_out.columns) fan_outs.write(fan_out);
    arrivals += arrives;
  }
  SNN_FENCE();
  return arrivals;
}

inline void load_geometry(Lists& lists, PackedGeometry& geometry) {
  SNN_INLINE();
load_geometry_words:
  for (uint8_t index = 0; index < PackedGeometry::kSize; ++index) {
    SNN_PIPELINE(3);
    geometry.shift_in(lists.read().word);
  }
  SNN_FENCE();
}

inline void load_delays(const DecodeCommand& command, Lists& lists, DelayRam& delays) {
  SNN_INLINE();
load_delay_words:
  for (uint32_t index = 0; index < command.words; ++index) {
    SNN_PIPELINE(3);
    delays[(command.position + index) % kDelayWords] = lists.read().word;
  }
  SNN_FENCE();
}

//   commands, lists  from `control`: what to do, and the events, values or tables to do it with
//   fan_outs         to `walk`: each event that reaches the tile, and the end of each feed
//   arrivals         to `collect`: each feed's number of events
inline void decode(hls::stream<DecodeCommand>& commands, Lists& lists,
                   hls::stream<FanOut>& fan_outs, hls::stream<uint32_t>& arrivals) {
  static DelayRam delays;
  SNN_PRAGMA(HLS BIND_STORAGE variable = delays type = ram_s2p impl = bram)
  PackedGeometry geometry = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = geometry.words type = complete)
  uint32_t arrived = 0;
  for (bool stop = false; !stop;) {
    const DecodeCommand command = take(commands);
    stop = command.op == DecodeCommand::kStop;
    if (command.op == DecodeCommand::kList || command.op == DecodeCommand::kLastList) {
      arrived += decode_list(command, geometry.fields(), delays, lists, fan_outs);
    } else if (command.op == DecodeCommand::kLoadGeometry) {
      load_geometry(lists, geometry);
    } else {
      load_delays(command, lists, delays);
    }
    if (command.op == DecodeCommand::kLastList) {
      FanOut end = {};
      end.first.end = true;
      fan_outs.write(end);
      send(fan_outs, end);
      send(arrivals, arrived);
      arrived = 0;
    }
  }
}

}  // namespace snn

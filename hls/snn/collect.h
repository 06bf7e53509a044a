// Gathers the lanes' counts and the units' outputs, in a fixed order, into words for DDR.
#pragma once

#include "messages.h"

namespace snn {

// Cuts a run of consecutive words into transfers, each announced once its words are in the queue.
struct BurstWriter {
  Transfer open;

  // For a pipelined loop.
  void put(uint64_t word, hls::stream<Transfer>& transfers, Words& outgoing) {
    SNN_INLINE();
    outgoing.write(word);
    if (!wraps(open.words, kLongestTransfer)) return;
    transfers.write({open.op, kLongestTransfer, open.address});
    open.address += kLongestTransfer;
  }

  void finish(hls::stream<Transfer>& transfers) const {
    SNN_INLINE();
    if (open.words) send(transfers, open);
  }
};

inline void write_word(uint8_t buffer, uint32_t address, uint64_t word,
                       hls::stream<Transfer>& transfers, Words& outgoing) {
  SNN_INLINE();
  send(outgoing, word);
  send(transfers, {buffer, 1, address});
}

inline uint64_t collect_updates(uint8_t lanes, hls::stream<uint32_t> updates[kLanes]) {
  SNN_INLINE();
  uint64_t total = 0;
collect_lane_updates:
  for (uint8_t lane = 0; lane < lanes; ++lane) {
    SNN_PIPELINE(5);
    total = (total + read_from<kLanes>(updates, lane)) & low_bits(kUpdateBits);
  }
  SNN_FENCE();
  return total;
}

// Writes the tile's events, segment by segment, and a mark for each segment. Returns the last word
// of its report: the events in the list so far, above the units' status.
inline uint64_t collect_events(const CollectCommand& command, UnitOutputs outputs[kNeuronUnits],
                               hls::stream<Transfer>& transfers, Words& outgoing) {
  SNN_INLINE();
  static Ram<uint32_t, kMaxSegments> marks;
  SNN_PRAGMA(HLS BIND_STORAGE variable = marks type = ram_s2p impl = lutram)
  const uint8_t units = units_for(command.lanes);
  uint8_t status = 0, segments = 0;
  uint32_t length = command.value;
  BurstWriter writer = {{Transfer::kWork, 0, command.events_address + length}};
  // Every unit has as many neurons, and so ends its step in the same segment.
  for (bool ended = false; !ended; ++segments) {
    for (uint8_t unit = 0; unit < units; ++unit) {
      UnitOutput output = {};
    collect_unit_events:
      for (bool done = false; !done;) {
        SNN_PIPELINE(5);
        done = output.one_more;
        output = read_from<kNeuronUnits>(outputs, unit);
        if (!output.is_event || !command.emits) continue;
        writer.put(output.word, transfers, outgoing);
        ++length;
      }
      SNN_FENCE();
      ended = output.ends_step;
      if (ended) status = uint8_t(status | output.word);
    }
    SNN_CYCLES(1);
    marks[segments % kMaxSegments] = length;
  }
  writer.finish(transfers);
  if (command.emits) {
  send_marks:
    for (uint8_t segment = 0; segment < segments; ++segment) {
      SNN_PIPELINE(3);
      const uint32_t mark = marks[segment % kMaxSegments];
      outgoing.write(mark);
    }
    SNN_FENCE();
    send(transfers, {Transfer::kWork, segments, command.marks_address});
  }
  return uint64_t(length) << kUpdateBits | status;
}

inline void collect_step(const CollectCommand& command, hls::stream<uint32_t>& arrivals,
                         hls::stream<uint32_t> updates[kLanes], UnitOutputs outputs[kNeuronUnits],
                         hls::stream<Transfer>& transfers, Words& outgoing) {
  SNN_INLINE();
  static Ram<uint64_t, kMaxFeeds> reports;
  SNN_PRAGMA(HLS BIND_STORAGE variable = reports type = ram_s2p impl = lutram)
  for (uint8_t feed = 0; feed < command.feeds; ++feed) {
    const uint64_t events = take(arrivals);
    reports[feed] = events << kUpdateBits | collect_updates(command.lanes, updates);
  }
  const uint64_t status = collect_events(command, outputs, transfers, outgoing);
send_report:
  for (uint8_t feed = 0; feed <= command.feeds; ++feed) {
    SNN_PIPELINE(3);
    const uint64_t report = reports[feed % kMaxFeeds];
    outgoing.write(feed < command.feeds ? report : status);
  }
  SNN_FENCE();
  send(transfers, {Transfer::kResults, uint16_t(command.feeds + 1), command.address});
}

inline void collect_plane(const CollectCommand& command, UnitOutputs outputs[kNeuronUnits],
                          hls::stream<Transfer>& transfers, Words& outgoing) {
  SNN_INLINE();
  const uint8_t buffer =
      command.op == CollectCommand::kState ? Transfer::kWork : Transfer::kResults;
  BurstWriter writer = {{buffer, 0, command.address}};
  uint8_t unit = 0;
collect_plane_words:
  for (uint32_t index = 0; index < command.value; ++index) {
    SNN_PIPELINE(3);
    writer.put(read_from<kNeuronUnits>(outputs, unit).word, transfers, outgoing);
    wraps(unit, units_for(command.lanes));
  }
  SNN_FENCE();
  writer.finish(transfers);
}

//   commands             from `control`
//   arrivals, updates    each feed's counters, from `decode` and from each lane
//   outputs              from each unit
//   transfers, outgoing  to `store`: where each burst goes, and its words
inline void collect(hls::stream<CollectCommand>& commands, hls::stream<uint32_t>& arrivals,
                    hls::stream<uint32_t> updates[kLanes], UnitOutputs outputs[kNeuronUnits],
                    hls::stream<Transfer>& transfers, Words& outgoing) {
  for (;;) {
    const CollectCommand command = take(commands);
    if (command.op == CollectCommand::kStop) break;
    if (command.op == CollectCommand::kStep) {
      collect_step(command, arrivals, updates, outputs, transfers, outgoing);
    } else if (command.op == CollectCommand::kExitStep) {
      write_word(Transfer::kResults, command.address, command.value, transfers, outgoing);
    } else {
      collect_plane(command, outputs, transfers, outgoing);
    }
  }
  send(transfers, {Transfer::kStop, 0, 0});
}

}  // namespace snn

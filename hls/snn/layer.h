// For the testbench: a random layer, and the commands and tables that run it.
//
// It is a row of `blocks` pixels. Source (channel, x) reaches pixel x - tap; with one block and one
// tap the layer is dense. Neurons are labelled in (block, slot, lane) order.
#pragma once

#include <random>

#include "golden.h"

namespace bench {

using namespace snn;
using Buffer = std::vector<uint64_t>;

enum Variant {
  kPlain,
  // The units add a skip, and save their counts for another.
  kSkip,
  // Odd lanes have a block's second pixel, which in the last block is off the map. For two taps.
  kInterleaved,
  // A source's channel picks the one slot that it reaches.
  kDiagonal,
};

struct Case {
  const char* name;
  uint32_t form, slots;
  // The words of each list that are in DDR.
  uint32_t tail;
  uint32_t blocks, taps;
  bool staged, independent, delayed, from_values;
  Variant variant;
};

constexpr uint32_t kChannels = 6, kBins = 32, kMaxCount = 5, kStreamStep = 12345, kLongestDelay = 2;
constexpr uint32_t kSamples = 2, kSteps = 4, kChunk = 2, kMostSent = 12;
// Places in each sample's half of the work and results buffers.
constexpr uint32_t kHalf = kCosimWords / 2, kSentAt = 0, kSkipAt = 64, kListsAt = 512,
                   kStateAt = 5120;
constexpr uint32_t kExitStepAt = 0, kReportsAt = 1, kPotentialsAt = 16;

template <int kWords, typename Record>
void append(Buffer& to, const Record& record) {
  uint64_t words[kWords];
  pack(record, words);
  to.insert(to.end(), words, words + kWords);
}

class Layer {
 public:
  Layer(const Case& of, std::mt19937& dice) : test(of) {
    const uint32_t in_unit = std::min(kNeuronRows, kUnitNeurons) / (kLanes / kNeuronUnits);
    const uint32_t room = std::min(in_unit, kLaneNeurons) / 8 * 8;
    test.blocks = std::min(test.blocks, room / 8);
    test.slots = std::min(test.slots, room / test.blocks);
    const int32_t largest = test.form == kFormBytes ? 127 : 2000;
    const auto below = [&](uint32_t limit) { return uint32_t(dice() % limit); };
    for (uint32_t list = 0; list < kChannels * test.taps * kLanes; ++list) {
      const int32_t wmax = 1 + int32_t(below(largest));
      for (uint32_t slot = 0; slot < test.slots; ++slot) {
        const int32_t magnitude = sorted() ? wmax : int32_t(below(largest + 1) * (below(5) > 0));
        synapses.push_back({below(3) ? magnitude : -magnitude, below(kBins + 1)});
      }
    }
    for (uint32_t label = 0; label < test.slots * kLanes; ++label) {
      const uint32_t threshold = 1 + below(8 * largest), full = 1 << kDecayBits;
      uint32_t shift = 0;
      while (threshold >> shift >= 1u << (kQuotientBits - 8)) ++shift;
      rows.push_back({threshold, below(21) - 10, below(4), -below(3000), threshold, 0, below(9),
                      below(99), below(full / 2), full - below(full / 4), label, shift,
                      uint32_t((uint64_t(1) << (kReciprocalBits + shift)) / threshold),
                      pixel(label % kLanes), 0, below(200) - 100});
    }
    for (uint32_t source = 0; source < sources(); ++source) {
      delays.push_back(test.delayed ? below(kLongestDelay + 1) : 0);
    }
  }

  bool sorted() const { return test.form == kFormSorted; }
  bool is(Variant variant) const { return test.variant == variant; }
  // The pixels in a block, and a lane's.
  uint32_t period() const { return is(kInterleaved) ? 2 : 1; }
  uint32_t pixel(uint32_t lane) const { return lane % period(); }
  uint32_t pixels() const { return (test.blocks - 1) * period() + 1; }
  uint32_t pixel_of(uint32_t label) const {
    return label / kLanes / test.slots * period() + pixel(label % kLanes);
  }
  uint32_t width() const { return pixels() + test.taps - 1; }
  uint32_t sources() const { return kChannels * width(); }
  uint32_t neurons() const { return test.blocks * test.slots * kLanes; }
  uint32_t plane_words() const { return neurons() / 2; }
  uint32_t counts_at() const { return test.blocks + neurons(); }
  uint32_t list_words() const { return counts_at() + neurons() / kCountsPerWord + kNeuronUnits; }

  const golden::Synapse& synapse(uint32_t record, uint32_t lane, uint32_t slot) const {
    return synapses[(record * kLanes + lane) * test.slots + slot];
  }

  // Returns the commands that load the layer, and puts the rest of its table in `ddr`.
  Buffer load(Buffer& ddr) const {
    Buffer commands;
    const uint32_t records = kChannels * test.taps, loaded = test.staged ? 0 : records * head();
    append<kCommandWords>(commands, Command{kOpLoadTables, kLanes, 0, loaded});
    auto far = ddr.begin();
    for (uint32_t record = 0; record < records; ++record) {
      for (uint32_t word = 0; word < head(); ++word) {
        for (uint32_t lane = 0; lane < kLanes; ++lane) {
          const uint64_t value = list(record, lane)[word];
          test.staged ? void(*far++ = value) : commands.push_back(value);
        }
      }
      for (uint32_t lane = 0; lane < kLanes; ++lane) {
        const Buffer words = list(record, lane);
        far = std::copy(words.begin() + head(), words.end(), far);
      }
    }

    const uint32_t count = uint32_t(rows.size()) / kNeuronUnits;
    append<kCommandWords>(commands, Command{kOpLoadNeurons, kLanes, 0, count * kNeuronWords});
    Buffer packed;
    for (const Neuron& row : rows) append<kNeuronWords>(packed, row);
    for (uint32_t word = 0; word < count * kNeuronWords; ++word) {
      for (uint32_t unit = 0; unit < kNeuronUnits; ++unit) {
        const uint32_t row = word / kNeuronWords * kNeuronUnits + unit;
        commands.push_back(packed[row * kNeuronWords + word % kNeuronWords]);
      }
    }

    Buffer nibbles(sources() / kDelaysPerWord + 1);
    for (uint32_t source = 0; source < sources(); ++source) {
      nibbles[source / kDelaysPerWord] |= uint64_t(delays[source]) << 4 * (source % kDelaysPerWord);
    }
    append<kCommandWords>(commands, Command{kOpLoadDelays, 1, 0, uint32_t(nibbles.size())});
    commands.insert(commands.end(), nibbles.begin(), nibbles.end());
    return commands;
  }

  void append_pass(Buffer& to, uint32_t step_offset = 0) const {
    const uint32_t stride = (test.slots + 7) / 8 * 8, in_unit = neurons() / kNeuronUnits;
    append<kCommandWords>(to, Command{kOpPass, kLanes, 0, 1});
    append<kPassWords>(to, Pass{step_offset, kChunk, 1, test.blocks, 0, counts_at(), is(kSkip), 7,
                                0, kWhenEveryStep});
    append_places(to);

    const uint32_t origin = test.from_values ? kOriginValues : kOriginEvents;
    const uint32_t limit = test.from_values ? sources() / kValuesPerWord + 1 : kMostSent;
    const uint32_t in_use = test.delayed ? (2 << kLongestDelay) - 1 : 1;
    append<kPlaceWords>(to, Place{kSentAt, kHalf, kClockRun, kMostSent + 1, kSteps - 1});
    append<kFilterWords>(to, Filter{origin, 0, test.delayed, 0, 0, 0});
    append<kShapeWords>(to, Shape{1, ~0u, width(), ~0u / width(), 0, kChannels, test.taps,
                                  is(kDiagonal) ? 3u : 0, 7});
    append<kAxisWords>(to, Axis{0, ~0u, 1, 1, 1, 1, 0, 0});
    append<kAxisWords>(to, Axis{0, ~0u / period(), period(), period(), test.taps / period(),
                                test.blocks + is(kInterleaved), 1, 0});
    append<kSourceWords>(to, Source{origin, kWhenEveryStep, limit, in_use, kStreamStep, 0, 1, 1});
    append<kWalkWords>(to, Walk{period(), 0});
    const uint32_t whole_blocks = pixels() / period();
    const uint32_t bursts = sorted() ? 1 : tail() * kLanes / kLongestBurst + 1;
    append<kLookupWords>(to, Lookup{test.form, histogram(), head(), tail(), test.staged, 0, bursts,
                                    kLongestBurst - 1, is(kDiagonal), kBins, test.independent, 0,
                                    (tail() + test.staged * head()) * kLanes, stride, 0, 1, 0,
                                    whole_blocks, is(kInterleaved)});

    append<kDrainWords>(to, Drain{1, 0, test.slots, stride, test.slots * test.blocks});
    // Each block is a segment of the list.
    const uint32_t tally = is(kSkip) ? kTallyCount : kTallyOrdinal, slots = in_unit / test.blocks;
    append<kTileWords>(to, Tile{kKindSubtract,
                                kMaxCount,
                                0,
                                0,
                                tally,
                                0,
                                0,
                                0,
                                kSteps,
                                0,
                                kLanes / kNeuronUnits,
                                slots,
                                test.blocks,
                                in_unit,
                                slots,
                                whole_blocks,
                                in_unit,
                                0,
                                test.slots * kLanes,
                                0});
    for (uint32_t lane = 0; lane < kLanes; ++lane) to.push_back(pixel(lane));
  }

  void append_exit_check(Buffer& to) const {
    append<kCommandWords>(to, Command{kOpCheckExit, 0, 0, plane_words()});
    append<kPassWords>(to, Pass{0, kChunk, 0, 0, 0, 0, 0, 0, 0, 0});
    append_places(to);
  }

  Case test;
  std::vector<golden::Synapse> synapses;
  std::vector<Neuron> rows;
  std::vector<uint32_t> delays;

 private:
  static Place place(uint32_t at, uint32_t row) {
    return {at, kHalf, kClockStart, row, kChunk - 1};
  }

  void append_places(Buffer& to) const {
    const Place skip = {kSkipAt, kHalf, kClockRun, 0, 0};
    for (const Place& area :
         {place(kListsAt, list_words()), place(kStateAt, 0), skip, place(kExitStepAt, 0),
          place(kReportsAt, 2), place(kPotentialsAt, plane_words())}) {
      append<kPlaceWords>(to, area);
    }
  }

  uint32_t bits() const { return test.form == kFormHalves ? 16 : 8; }
  uint32_t histogram() const {
    return sorted() ? (kHistogramAt + kBins + test.slots + 62) / 64 : 0;
  }
  uint32_t words() const { return (test.slots * bits() + 63) / 64; }
  uint32_t tail() const { return std::min(test.tail, words()); }
  uint32_t head() const { return histogram() + words() - tail(); }

  // A lane's words of a record. Its cluster is its own number.
  Buffer list(uint32_t record, uint32_t lane) const {
    Buffer list(histogram() + words());
    const auto put = [&](uint32_t at, uint64_t value) { list[at / 64] |= value << at % 64; };
    if (!sorted()) {
      for (uint32_t slot = 0; slot < test.slots; ++slot) {
        put(slot * bits(), uint32_t(synapse(record, lane, slot).weight) & ((1u << bits()) - 1));
      }
      return list;
    }
    put(0, uint32_t(std::abs(synapse(record, lane, 0).weight)) | lane << kClusterAt);
    uint32_t rank = 0;
    for (uint32_t level = kBins; level > 0; --level) {
      for (uint32_t slot = 0; slot < test.slots; ++slot) {
        const golden::Synapse& listed = synapse(record, lane, slot);
        if (listed.level != level) continue;
        put(kHistogramAt + kBins - level + rank, 1);
        put(64 * histogram() + 8 * rank++, slot | uint32_t(listed.weight < 0) << kSlotBits);
      }
    }
    return list;
  }
};

}  // namespace bench

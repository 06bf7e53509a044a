// What the processes send each other. `control` alone decides; the others follow its commands.
//
// A queue's output is too slow to decide its own next read within a cycle. So a loop that takes
// several cycles over some entries reads one entry ahead, and two end markers close its input.
#pragma once

#include "bits.h"

namespace snn {

using Words = hls::stream<uint64_t>;

// Lane l hands its sums to unit l % kNeuronUnits.
constexpr uint32_t kShare = kLanes / kNeuronUnits;
static_assert(kShare * kNeuronUnits == kLanes, "every unit serves as many lanes");

using PackedPlace = Packed<Place, kPlaceWords>;
using PackedSource = Packed<Source, kSourceWords>;
using PackedDrain = Packed<Drain, kDrainWords>;
using PackedTile = Packed<Tile, kTileWords>;
using PackedNeuron = Packed<Neuron, kNeuronWords>;
using PackedWalk = Packed<Walk, kWalkWords>;
using PackedLookup = Packed<Lookup, kLookupWords>;

struct Event {
  uint32_t label;
  int32_t count;
  uint32_t tally;
};

inline uint64_t pack_event(const Event& event) {
  SNN_INLINE();
  return (event.label & kLabelMask) | uint64_t(uint16_t(event.count)) << kLabelBits |
         uint64_t(event.tally) << (kLabelBits + kCountBits);
}

inline Event unpack_event(uint64_t word) {
  SNN_INLINE();
  return {uint32_t(word & kLabelMask), int16_t(word >> kLabelBits),
          uint32_t(word >> (kLabelBits + kCountBits))};
}

// The records of a feed's descriptor that `decode` needs. They follow its Place.
struct Geometry {
  Filter filter;
  Shape shape;
  Axis vertical, horizontal;
};

using PackedGeometry = Packed<Geometry, kFilterWords + kShapeWords + 2 * kAxisWords>;

inline void unpack(const uint64_t words[PackedGeometry::kSize], Geometry& to) {
  SNN_INLINE();
  unpack(words, to.filter);
  unpack(words + kFilterWords, to.shape);
  unpack(words + kFilterWords + kShapeWords, to.vertical);
  unpack(words + kFilterWords + kShapeWords + kAxisWords, to.horizontal);
}

// The rest.
struct Descriptor {
  PackedSource source;
  PackedWalk walk;
  PackedLookup table;
};

using PackedDescriptor = Packed<Descriptor, kSourceWords + kWalkWords + kLookupWords>;
constexpr int kFeedWords = kPlaceWords + PackedGeometry::kSize + PackedDescriptor::kSize;

inline void unpack(const uint64_t words[PackedDescriptor::kSize], Descriptor& to) {
  SNN_INLINE();
  to.source.copy(words, 0);
  to.walk.copy(words, kSourceWords);
  to.table.copy(words, kSourceWords + kWalkWords);
}

// For `decode`. The words follow in a queue of their own.
struct DecodeCommand {
  enum : uint8_t { kStop, kLoadDelays, kLoadGeometry, kList, kLastList };
  uint8_t op, delay;
  uint32_t words;
  // The step of a list, or where delays go.
  uint32_t position;
  uint32_t stream_key;
};

// A word of a list of events or values, or of something that `decode` loads.
struct ListWord {
  // The low bits flag the values that are not 0.
  enum : uint8_t { kValues = 15, kSeveral = 16, kEnd = 32 };
  uint64_t word;
  uint8_t flags;
};

using Lists = hls::stream<ListWord>;

// A pixel's place in its block: its row above its column.
using Pixel = uint8_t;

inline uint8_t row_of(Pixel pixel) {
  SNN_INLINE();
  return pixel >> kPixelBits & low_bits(kPixelBits);
}

inline uint8_t column_of(Pixel pixel) {
  SNN_INLINE();
  return pixel & low_bits(kPixelBits);
}

// Where a record's weights go, and what they are multiplied by.
struct Target {
  // The block of the tile, and the last pixel in it that the event reaches.
  uint16_t row, column;
  Pixel pivot;
  // With a diagonal table, the one neuron of each lane that it reaches.
  uint8_t slot;
  int32_t amount;
};

// One record of a table, for one block of neurons.
struct Access {
  bool end;
  uint32_t record;
  // The draw of cluster 0, before an independent draw's last mix.
  uint32_t draw;
  Target target;
};

// An event that reaches the tile: its first access, and how many blocks it reaches.
struct FanOut {
  Access first;
  uint16_t rows, columns;
  // Whether each is above 1, so that `walk` needs no comparison between two reads.
  bool tall, wide;
};

struct WalkCommand {
  bool stop;
  PackedWalk walk;
};

// A lane's work: to add `word`, which has the Form `kind`, to the sums from `sum` on.
struct Token {
  // The token after an `end` is one of these. kReport asks for a feed's updates. For kDrain, `word`
  // is a Drain.
  enum : uint8_t { kStop, kReport, kDrain };
  bool end;
  // Only the weight for `sum` itself counts.
  bool single;
  uint8_t kind;
  // Of a sorted list, the last entry of `word` that counts. Each takes a cycle.
  uint8_t last;
  uint16_t wmax;
  uint16_t sum;
  int32_t amount;
  uint64_t word;
};

// For `deliver`.
struct DeliverCommand {
  enum : uint8_t { kStop, kLoadTables, kLoadPixels, kFeed, kDrain };
  uint8_t op, lanes;
  uint16_t address;
  // The words to load, or a Drain.
  uint32_t value;
  PackedLookup table;
};

// What a neuron unit can be told.
enum : uint8_t {
  kStopUnit,
  // A Tile follows.
  kSetUp,
  // The argument is the first row, above the number of words that follow.
  kLoadNeurons,
  // The argument is a Plane. To restore one, its words follow.
  kRestore,
  kSave,
  // The plane of tallies, as bytes.
  kSaveCounts,
  // The argument is the step. With a skip, its counts follow.
  kFire,
  kFireWithSkip,
};

// For `broadcast`: a command for the units, and how many words of the payload go with it.
struct UnitCommand {
  uint8_t op, units;
  uint32_t argument, words;
};

// From a unit: an event, two neurons of a plane or, at the end of a step, a status.
struct UnitOutput {
  uint64_t word;
  bool is_event;
  // The next output is the last of its segment. `collect` needs to know that a cycle early.
  bool one_more;
  bool ends_step;
};

using UnitOutputs = hls::stream<UnitOutput>;

// For `collect`.
struct CollectCommand {
  enum : uint8_t { kStop, kStep, kState, kPotentials, kExitStep };
  uint8_t op, lanes, feeds;
  bool emits;
  // Of the report, the plane or the exit step.
  uint32_t address;
  // Where the tile's marks go, and the list's first event.
  uint32_t marks_address, events_address;
  // The events that the list already has, the words of the plane, or the exit step.
  uint32_t value;
};

// For `store`. It is sent after its words, when their number is known.
struct Transfer {
  enum : uint8_t { kStop, kWork, kResults };
  uint8_t op;
  uint16_t words;
  uint32_t address;
};

constexpr uint32_t kLongestTransfer = 512;

inline uint8_t units_for(uint8_t lanes) {
  SNN_INLINE();
  return smaller<uint8_t>(lanes, kNeuronUnits);
}

inline uint16_t words_of_plane(uint16_t neurons) {
  SNN_INLINE();
  return uint16_t((neurons + 1) / 2);
}

inline uint16_t words_of_counts(uint16_t neurons) {
  SNN_INLINE();
  return uint16_t((neurons + kCountsPerWord - 1) / kCountsPerWord);
}

template <typename Fields, int kWords>
inline void read_record(Words& from, Packed<Fields, kWords>& record) {
  SNN_INLINE();
  for (int index = 0; index < kWords; ++index) {
    SNN_UNROLL();
    record.words[index] = from.read();
  }
  SNN_FENCE();
}

// One of an array of streams, chosen at run time.
template <uint32_t kCount, typename T>
inline T read_from(hls::stream<T> streams[kCount], uint8_t chosen) {
  SNN_INLINE();
  T value = {};
  for (uint32_t index = 0; index < kCount; ++index) {
    SNN_UNROLL();
    if (index == chosen) value = streams[index].read();
  }
  return value;
}

template <uint32_t kCount, typename T>
inline void write_to(hls::stream<T> streams[kCount], uint8_t chosen, const T& value) {
  SNN_INLINE();
  for (uint32_t index = 0; index < kCount; ++index) {
    SNN_UNROLL();
    if (index == chosen) streams[index].write(value);
  }
}

}  // namespace snn

// Reads of the command stream and of DDR. None can leave its buffer, whatever the commands say.
#pragma once

#include "messages.h"

namespace snn {

inline bool within(uint32_t size, uint32_t address, uint32_t words) {
  SNN_INLINE();
  return uint64_t(address) + words <= size;
}

// What the controller has left of the command stream, and the faults that it has met.
struct Progress {
  uint32_t left;
  uint8_t faults;

  // Sets these words of the stream aside, if it has them.
  bool claim(uint32_t words) {
    SNN_INLINE();
    const bool enough = words <= left;
    if (enough) left -= words;
    if (!enough) faults |= kFaultShortStream;
    return enough;
  }

  // The words that may be read there: all of them, or none.
  uint32_t readable(uint32_t size, uint32_t address, uint32_t words) {
    SNN_INLINE();
    if (words == 0 || within(size, address, words)) return words;
    faults |= kFaultReadOutOfRange;
    return 0;
  }
};

inline void put_word(Words& to, uint64_t word) {
  SNN_INLINE();
  to.write(word);
}

inline void put_word(Lists& to, uint64_t word) {
  SNN_INLINE();
  to.write({word, 0});
}

template <typename T>
inline void forward(Words& from, hls::stream<T>& to, uint32_t words) {
  SNN_INLINE();
forward_words:
  for (uint32_t index = 0; index < words; ++index) {
    SNN_PIPELINE(3);
    put_word(to, from.read());
  }
  SNN_FENCE();
}

inline void discard(Words& from, uint32_t words) {
  SNN_INLINE();
discard_words:
  for (uint32_t index = 0; index < words; ++index) {
    SNN_PIPELINE(2);
    from.read();
  }
  SNN_FENCE();
}

template <typename T>
inline void read_burst(const uint64_t* buffer, uint32_t address, uint32_t words,
                       hls::stream<T>& to) {
  SNN_INLINE();
  const uint64_t* from = buffer + address;
  SNN_BURST(from, words);
read_words:
  for (uint32_t index = 0; index < words; ++index) {
    SNN_PIPELINE(3);
    put_word(to, from[index]);
  }
  SNN_FENCE();
}

// Flags the values that are not 0, so that `decode` spends no cycle on the others.
inline void read_values(const uint64_t* buffer, uint32_t address, uint32_t words, Lists& to) {
  SNN_INLINE();
  const uint64_t* from = buffer + address;
  SNN_BURST(from, words);
read_value_words:
  for (uint32_t index = 0; index < words; ++index) {
    SNN_PIPELINE(5);
    const uint64_t word = from[index];
    uint8_t flags = 0;
    for (uint32_t place = 0; place < kValuesPerWord; ++place) {
      SNN_UNROLL();
      flags = uint8_t(flags | (uint16_t(word >> kCountBits * place) != 0) << place);
    }
    to.write({word, uint8_t(flags | (without_lowest(flags) ? ListWord::kSeveral : 0))});
  }
  SNN_FENCE();
}

// The low half of one word, or 0 if it lies outside the buffer.
inline uint32_t read_number(const uint64_t* buffer, uint32_t size, uint32_t address,
                            Progress& progress) {
  SNN_INLINE();
  if (progress.readable(size, address, 1) == 0) return 0;
  SNN_BURST(buffer + address, 1);
  SNN_CYCLES(2);
  return uint32_t(buffer[address]);
}

// The steps [first, stop) of a pass, numbered from the beginning of the run, as is `start`.
struct Span {
  uint32_t start, first, stop;
};

inline Span span_of(const Pass& pass, const Registers& registers) {
  SNN_INLINE();
  const uint32_t first = smaller(pass.step_offset, registers.steps);
  const uint32_t stop = smaller(pass.step_offset + pass.steps, registers.steps);
  return {registers.first_step, registers.first_step + first, registers.first_step + stop};
}

// A pass's descriptors: a Place for each Area, and then its feeds, each of which starts with one.
constexpr uint32_t kFeedsAt = kAreas * kPlaceWords;
using DescriptorRam = Ram<uint64_t, kFeedsAt + kMaxFeeds * kFeedWords>;

constexpr uint16_t place_of(uint32_t area) { return uint16_t(area * kPlaceWords); }

// Of the Place at word `at`. Not inlined, so that `control` can share one instance among them all.
inline uint32_t address_of(DescriptorRam& descriptors, uint16_t at, uint32_t sample, uint32_t step,
                           const Span& span) {
  SNN_PRAGMA(HLS INLINE off)
  SNN_CYCLES(7);
  static_assert(kPlaceWords == 2, "a place is read word by word");
  const PackedPlace packed = {{descriptors[at], descriptors[at + 1]}};
  const Place place = packed.fields();
  const uint32_t since = place.clock == kClockRun     ? 0
                         : place.clock == kClockStart ? span.start
                                                      : span.first;
  const uint32_t slot = (step - since) & place.mask;
  return place.base + sample * place.sample_stride + slot * place.step_stride;
}

inline bool is_due(uint32_t when, uint32_t step, const Span& span) {
  SNN_INLINE();
  return when == kWhenEveryStep || (when == kWhenStepZero && step == 0) ||
         (when == kWhenFirstOfPass && step == span.first) ||
         (when == kWhenLastOfPass && step + 1 == span.stop);
}

}  // namespace snn

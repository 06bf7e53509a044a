// Runs random layers through the kernel, and compares their potentials, events, counters and
// exit steps with the golden model's. It serves C simulation and co-simulation alike.
//
// Co-simulation gives each pointer a memory of its own, so no call may depend on reading what it
// wrote itself. Where a pass reads the scores or the state that an earlier pass of its call wrote,
// an earlier call has left the same words there. So only a board shows that a write lands in time.
#include <cstdio>

#include "layer.h"

namespace bench {
namespace {

// A dense row of n words updates each word of sums in every nth cycle, and sorted lists do so at
// random. So these cases meet the bypass at each of its depths, and the RAM just beyond them.
const Case kCases[] = {
    {"dense, 1 word", kFormBytes, 8, 0, 1, 1, false, false, false, false, kPlain},
    {"dense, 2 words", kFormBytes, 16, 0, 1, 1, false, false, false, false, kPlain},
    {"dense, 3 words, from values", kFormBytes, 22, 0, 1, 1, false, false, false, true, kPlain},
    {"dense, 4 words, with delays", kFormBytes, 32, 0, 1, 1, false, false, true, false, kPlain},
    {"dense, 5 words", kFormBytes, 40, 0, 1, 1, false, false, false, false, kPlain},
    {"16-bit weights, partly in DDR", kFormHalves, 12, 2, 1, 1, false, false, false, false, kPlain},
    {"dense, with a skip", kFormBytes, 8, 0, 1, 1, false, false, false, false, kSkip},
    {"convolution", kFormBytes, 8, 0, 3, 2, false, false, false, false, kPlain},
    {"interleaved convolution", kFormBytes, 8, 0, 3, 2, false, false, false, false, kInterleaved},
    {"depthwise convolution", kFormBytes, 8, 0, 3, 2, false, false, false, false, kDiagonal},
    {"sorted lists", kFormSorted, 40, 0, 1, 1, false, false, false, false, kPlain},
    {"sorted lists, tails in DDR", kFormSorted, 24, 2, 1, 1, false, true, false, false, kPlain},
    {"sorted convolution, all in DDR", kFormSorted, 8, 1, 2, 2, true, false, true, false, kPlain},
};

constexpr uint32_t kSeedKey = 0xC0FFEE, kFirstIndex = 7, kMargin = 150, kMinSteps = 2;

struct Sample {
  std::vector<golden::Sent> sent[kSteps];
  std::vector<golden::Neuron> neurons;
  std::vector<uint32_t> tallies;
  uint32_t exit_step;
};

class Bench {
 public:
  explicit Bench(const Case& test) : layer_(test, dice_) {
    for (Buffer* buffer : {&tables_, &inputs_, &work_, &results_}) {
      for (uint32_t word = 0; word < kCosimWords; ++word) buffer->push_back(dice_());
    }
    for (uint32_t sample = 0; sample < kSamples; ++sample) prepare(sample);
  }

  // Returns the number of mismatches.
  int run() {
    Buffer commands = layer_.load(tables_);
    for (uint32_t first = 0; first < kSteps; first += kChunk) {
      // The last chunk follows the first once more, and restores the state that it saves.
      for (uint32_t step = 0; step <= first; step += kChunk) layer_.append_pass(commands, step);
      start(commands, 0, first + kChunk);
      layer_.append_exit_check(commands);
      if (first == 0) append_repeats(commands);
      start(commands, first, kChunk);
      for (uint32_t sample = 0; sample < kSamples; ++sample) {
        for (uint32_t step = first; step < first + kChunk; ++step) check_step(sample, step);
        expect("exit_step", results_[sample * kHalf + kExitStepAt], samples_[sample].exit_step);
      }
    }
    expect("layer that fires", fired_ > 0, true);
    return mismatches_;
  }

 private:
  // Overwrites what the first chunk wrote, but for its scores, and runs it again in the same call.
  void append_repeats(Buffer& commands) {
    for (uint32_t base = 0; base < kSamples * kHalf; base += kHalf) {
      std::fill(&work_[base + kListsAt], &work_[base] + kHalf, ~uint64_t(0));
      std::fill(&results_[base], &results_[base + kPotentialsAt], ~uint64_t(0));
    }
    layer_.append_pass(commands);
    layer_.append_exit_check(commands);
    layer_.append_pass(commands);
  }

  void prepare(uint32_t number) {
    Sample& sample = samples_[number];
    for (uint32_t label = 0; label < layer_.neurons(); ++label) {
      const Neuron& row = layer_.rows[label % layer_.rows.size()];
      sample.neurons.push_back({row, row.initial_potential, row.initial_current});
    }
    sample.tallies.resize(layer_.neurons());
    for (uint32_t step = 0; step < kSteps; ++step) {
      const uint32_t at = number * kHalf + kSentAt + step * (kMostSent + 1);
      std::fill_n(&inputs_[at], kMostSent, 0);
      // One list is empty. In the others a source may come twice in a row.
      const uint32_t most = layer_.test.from_values ? layer_.sources() : kMostSent;
      work_[at] = step + number == 1 ? 0 : most - dice_() % 3;
      for (uint32_t index = 0; index < work_[at]; ++index) {
        const uint32_t source = layer_.test.from_values ? index : dice_() % layer_.sources();
        const golden::Sent event = {source, dice_() % 8 ? 1 + int32_t(dice_() % 3) : -2,
                                    uint32_t(dice_() % 1000)};
        const uint64_t count = uint16_t(event.count);
        sample.sent[step].push_back(event);
        work_[at + 1 + index] = event_word(source, count, event.ordinal);
        inputs_[at + source / kValuesPerWord] |= count << kCountBits * (source % kValuesPerWord);
      }
    }
  }

  static uint64_t event_word(uint64_t label, uint64_t count, uint64_t tally) {
    return label | count << kLabelBits | tally << (kLabelBits + kCountBits);
  }

  // Units take turns with a word of counts.
  static uint8_t count_of(const uint64_t* counts, uint32_t label) {
    const uint32_t in_unit = label / kNeuronUnits;
    const uint64_t word = counts[in_unit / kCountsPerWord * kNeuronUnits + label % kNeuronUnits];
    return uint8_t(word >> 8 * (in_unit % kCountsPerWord));
  }

  void start(Buffer& commands, uint32_t first_step, uint32_t steps) {
    hls::stream<uint64_t> stream;
    for (uint64_t word : commands) stream.write(word);
    Registers registers = {};
    registers.action = kActionRun;
    registers.command_words = uint32_t(commands.size());
    registers.tables_words = registers.inputs_words = kCosimWords;
    registers.work_words = registers.results_words = kCosimWords;
    registers.samples = kSamples;
    registers.first_index = kFirstIndex;
    registers.seed_key = kSeedKey;
    registers.first_step = first_step;
    registers.steps = steps;
    registers.keep_state = 1;
    registers.margin = kMargin;
    registers.min_steps = kMinSteps;
    uint64_t* buffers[] = {tables_.data(), inputs_.data(), work_.data(), results_.data()};
    uint32_t reply = ~0u;
    SNN_CALL_TOP(stream, buffers, registers, &reply);
    expect("reply", reply, 0);
    commands.clear();
  }

  // Adds an event to the sums, and returns its updates.
  uint32_t propagate(const golden::Sent& event, uint32_t key, std::vector<int64_t>& sums) const {
    const Case& test = layer_.test;
    uint32_t updates = 0;
    for (uint32_t label = 0; label < sums.size(); ++label) {
      const uint32_t lane = label % kLanes, slot = label / kLanes % test.slots;
      const uint32_t channel = event.source / layer_.width(), x = event.source % layer_.width();
      const uint32_t tap = x - layer_.pixel_of(label);
      if (tap >= test.taps || layer_.pixel_of(label) >= layer_.pixels()) continue;
      if (layer_.is(kDiagonal) && slot != channel) continue;
      const uint32_t cell = layer_.is(kInterleaved) ? x % layer_.period() : tap;
      const uint32_t record = (layer_.is(kDiagonal) ? 0 : channel) * test.taps + cell;
      const auto& synapse = layer_.synapse(record, lane, slot);
      const bool sent = layer_.sorted()
                            ? golden::bin(key, event, lane, kBins, test.independent) < synapse.level
                            : synapse.weight != 0;
      sums[label] += sent * event.count * synapse.weight;
      updates += sent;
    }
    return updates;
  }

  void check_step(uint32_t number, uint32_t step) {
    Sample& sample = samples_[number];
    const uint32_t key = golden::mix(golden::mix(kSeedKey ^ (kFirstIndex + number)) + kStreamStep);
    std::vector<int64_t> sums(layer_.neurons());
    uint64_t report = 0;
    for (uint32_t earlier = 0; earlier <= step; ++earlier) {
      for (const golden::Sent& event : sample.sent[earlier]) {
        if (earlier + layer_.delays[event.source] != step) continue;
        report += (uint64_t(1) << kUpdateBits) + propagate(event, key, sums);
      }
    }

    const uint32_t base = number * kHalf, row = step % kChunk;
    const uint64_t* plane = &results_[base + kPotentialsAt + row * layer_.plane_words()];
    const uint64_t* list = &work_[base + kListsAt + row * layer_.list_words()];
    const bool skips = layer_.is(kSkip);
    const uint32_t blocks = layer_.test.blocks, in_block = layer_.neurons() / blocks;
    Buffer events;
    for (uint32_t label = 0; label < sums.size(); ++label) {
      golden::Neuron& neuron = sample.neurons[label];
      const int64_t skip = skips ? count_of(&work_[base + kSkipAt], label) : 0;
      const bool exists = layer_.pixel_of(label) < layer_.pixels();
      const int64_t count =
          exists * neuron.step(sums[label] + skip * int16_t(neuron.row.skip_weight), kMaxCount);
      if (count) events.push_back(event_word(label, uint64_t(count), sample.tallies[label]));
      sample.tallies[label] = uint32_t(skips ? count : sample.tallies[label] + (count != 0));
      if (skips) expect("count", count_of(list + layer_.counts_at(), label), uint64_t(count));
      const uint32_t in_unit = label / kNeuronUnits;
      const uint64_t pair = plane[in_unit / 2 * kNeuronUnits + label % kNeuronUnits];
      expect("potential", uint32_t(pair >> 32 * (in_unit % 2)), uint32_t(neuron.potential));
      if ((label + 1) % in_block == 0) expect("mark", list[label / in_block], events.size());
    }
    expect("report", results_[base + kReportsAt + 2 * row], report);
    expect("status", results_[base + kReportsAt + 2 * row + 1],
           uint64_t(events.size()) << kUpdateBits);
    expect("set of events", std::is_permutation(events.begin(), events.end(), list + blocks), true);
    fired_ += events.size();
    const bool ends = step + 1 >= kMinSteps && golden::lead(sample.neurons) >= kMargin;
    if (ends && !sample.exit_step) sample.exit_step = step + 1;
  }

  void expect(const char* what, uint64_t actual, uint64_t expected) {
    if (actual == expected || ++mismatches_ > 5) return;
    std::printf("%s: wrong %s, %llx in place of %llx\n", layer_.test.name, what,
                static_cast<unsigned long long>(actual), static_cast<unsigned long long>(expected));
  }

  std::mt19937 dice_;
  Layer layer_;
  Buffer tables_, inputs_, work_, results_;
  Sample samples_[kSamples] = {};
  size_t fired_ = 0;
  int mismatches_ = 0;
};

}  // namespace
}  // namespace bench

int main() {
  int mismatches = 0;
  for (const bench::Case& test : bench::kCases) mismatches += bench::Bench(test).run();
  std::printf("%s: %d mismatches\n", mismatches ? "FAILED" : "passed", mismatches);
  return mismatches != 0;
}

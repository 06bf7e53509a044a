// Runs random layers of every kind through the kernel, and compares every word that it could write
// with the golden model's. It serves C simulation and co-simulation alike.
//
// Co-simulation gives each pointer a memory of its own, so a call has one pass: none reads what the
// same call wrote. The layers are small enough for the bring-up preset.
#include <cstdio>
#include <random>

#include "golden.h"

namespace {

using golden::Layer;
using golden::Values;
using namespace snn;

constexpr uint32_t kSamples = 2, kSteps = 4, kChunks = 2;
// The places in a sample's part of the work buffer. Its inputs have a source too, and its keys.
constexpr uint32_t kSource = 0, kStates = 512, kSpikes = 1024, kRecords = 1536, kWorkStride = 4096;
constexpr uint32_t kKeys = 255, kInputStride = 256, kResultStride = 64;
// The rates come before the first sample's inputs.
constexpr uint32_t kRates = 1, kInputs = 16;

struct Case {
  const char* name;
  Layer layer;
  bool stationary;
  uint32_t min_steps, margin;
};

constexpr uint32_t kWide = kLanes + 3;
const Case kCases[] = {
    {"convolution, own draws", {kRuleWeights, 4, 2, 3, 1, kWide, true, false, false}, true, 0, 0},
    {"convolution, floats", {kRuleWeights, 5, 3, 2, 2, kWide, false, true, true}, true, 0, 0},
    {"convolution, streamed", {kRuleWeights, 3, 4, 2, 1, 5, false, false, false}, false, 0, 0},
    {"pooling", {kRulePool, 4, kWide, 2, 2, kWide, false, false, false}, false, 0, 0},
    {"pooling, own draws", {kRulePool, 4, 6, 2, 2, 6, true, false, true}, false, 0, 0},
    {"mean pooling", {kRuleMean, 5, 6, 3, 2, 6, false, false, false}, false, 0, 0},
    // One row in each sweep: the closest that a read can follow a write.
    {"dense, one row", {kRuleWeights, 2, 4, 2, 1, 3, false, false, false}, true, 0, 0},
    {"dense, early exit", {kRuleWeights, 2, 4, 2, 1, kWide, true, true, false}, false, 2, 1 << 17},
};

class Bench {
 public:
  explicit Bench(const Case& test) : test_(test), layer_(test.layer) {
    for (Values* buffer : {&tables_, &inputs_, &work_, &results_}) {
      for (uint32_t word = 0; word < kCosimWords; ++word) {
        buffer->push_back(uint64_t(dice_()) << 32 | dice_());
      }
    }
    for (uint64_t& word : tables_) word &= layer_.floats ? 0x1F1F1F1F1F1F1F1F : ~uint64_t(0);
    // A rate of at least 2^-8, and a weight above 0 in every row.
    for (uint32_t word = kRates; word < kInputs; ++word) {
      inputs_[word] = (inputs_[word] & 0x3FFF3FFF3FFF3FFF) | 0x0100010001000100;
    }
    for (uint32_t source = 0; source < layer_.sources(); ++source) {
      tables_[source * row_words()] |= 0x10;
    }
    const Values uniform(layer_.neurons, share());
    for (Sample& sample : samples_) sample.states.assign(layer_.populations(), uniform);
  }

  bool passes() {
    for (uint32_t chunk = 0; chunk < kChunks; ++chunk) {
      for (uint32_t sample = 0; sample < kSamples; ++sample) fill_source(sample);
      expected_work_ = work_;
      expected_results_ = results_;
      for (uint32_t sample = 0; sample < kSamples; ++sample) expect(sample, chunk * kSteps);
      const uint32_t reply = call(describe(), chunk * kSteps);
      if (reply != 0 || work_ != expected_work_ || results_ != expected_results_) return false;
    }
    Pass astray = describe();
    astray.state_base = kWorkStride;
    return call(astray, 0) == kFaultWriteOutOfRange && work_ == expected_work_;
  }

 private:
  struct Sample {
    std::vector<Values> states;
    bool ended = false;
  };

  bool averages() const { return layer_.rule == kRuleMean; }
  bool receives_spikes() const { return !layer_.draws_own && !averages(); }
  bool reads_input() const { return layer_.draws_own && test_.stationary; }
  bool has_scores() const { return layer_.populations() == 1; }
  uint32_t share() const { return 0xFFFFFF / layer_.neurons; }
  uint32_t pairs() const { return (layer_.neurons + 1) / 2; }
  uint32_t row_words() const { return (layer_.neurons + kLanes - 1) / kLanes * kLanes / 8; }
  uint32_t pitch() const { return receives_spikes() ? 2 : layer_.channels; }
  uint32_t source_words() const { return layer_.side * layer_.side * pitch() / 2; }

  Pass describe() const {
    Pass pass = {};
    pass.rule = layer_.rule;
    pass.draws_own = layer_.draws_own;
    pass.independent = layer_.independent;
    pass.floats = layer_.floats;
    pass.stationary = test_.stationary;
    pass.sends = pass.records = !averages();
    pass.reads_input = reads_input();
    pass.has_scores = has_scores();
    pass.neurons = layer_.neurons;
    pass.share = share();
    pass.populations = pass.spike_stride = layer_.populations();
    pass.cells = layer_.cells();
    pass.channels = layer_.channels;
    pass.sources = layer_.sources();
    while (layer_.draws_own && 1u << pass.slot_bits < pass.sources) ++pass.slot_bits;
    pass.columns = layer_.columns();
    pass.window_right = layer_.stride * pitch();
    pass.window_down = (layer_.side - pass.columns + 1) * pass.window_right;
    pass.kernel_columns = layer_.kernel;
    pass.cell_right = pitch();
    pass.cell_down = (layer_.side - layer_.kernel + 1) * pitch();
    pass.source_base = kSource;
    pass.source_words = pass.source_stride = source_words();
    pass.state_base = kStates;
    pass.spike_base = kSpikes;
    pass.record_base = kRecords;
    pass.record_stride = pass.populations * pairs();
    pass.rate_base = kRates;
    pass.key_base = kKeys;
    pass.input_base = kInputs;
    pass.input_stride = kInputStride;
    pass.work_stride = kWorkStride;
    pass.result_stride = kResultStride;
    return pass;
  }

  uint32_t call(const Pass& pass, uint32_t first_step) {
    uint64_t words[kPassWords] = {};
    pack(pass, words);
    hls::stream<uint64_t> commands("commands");
    for (uint64_t word : words) commands.write(word);
    Registers registers = {};
    registers.action = kActionRun;
    registers.command_words = kPassWords;
    registers.tables_words = registers.inputs_words = kCosimWords;
    registers.work_words = registers.results_words = kCosimWords;
    registers.samples = kSamples;
    registers.first_step = first_step;
    registers.steps = kSteps;
    registers.keep_state = 1;
    registers.min_steps = test_.min_steps;
    registers.margin = test_.margin;
    uint64_t* const buffers[] = {tables_.data(), inputs_.data(), work_.data(), results_.data()};
    uint32_t reply = ~0u;
    SNN_CALL_TOP(commands, buffers, registers, &reply);
    return reply;
  }

  uint64_t* inputs_of(uint32_t sample) { return &inputs_[kInputs + sample * kInputStride]; }
  uint64_t* source_of(uint32_t sample) {
    return (reads_input() ? inputs_of(sample) : &work_[sample * kWorkStride]) + kSource;
  }

  // Spikes for each step, or fixed values, which are blank for a weighted layer's last sample.
  void fill_source(uint32_t sample) {
    const bool blank = layer_.rule == kRuleWeights && sample == kSamples - 1;
    uint64_t* const source = source_of(sample);
    for (uint32_t word = 0; word < source_words() * (receives_spikes() ? kSteps : 1); ++word) {
      const uint64_t values = (uint64_t(dice_()) << 32 | dice_()) & 0x00FFFFFF00FFFFFF;
      source[word] = receives_spikes() ? dice_() % layer_.channels : blank ? 0 : values;
    }
  }

  Values window(const uint64_t* source, uint32_t population) const {
    Values values;
    for (uint32_t index = 0; index < layer_.sources(); ++index) {
      const uint32_t cell = index / layer_.channels, channel = index % layer_.channels;
      const uint32_t place = layer_.under(population, cell) * pitch() + channel;
      values.push_back(uint32_t(source[place / 2] >> place % 2 * 32));
    }
    return values;
  }

  void receive(Values& states, uint32_t spike, uint32_t step) const {
    const uint64_t rate = uint16_t(inputs_[kRates + step / 4] >> step % 4 * 16);
    if (layer_.rule == kRulePool) return golden::pool(states, spike % layer_.channels, rate);
    Values weights;
    for (uint32_t neuron = 0; neuron < layer_.neurons; ++neuron) {
      const uint64_t word = tables_[spike * row_words() + neuron / 8];
      weights.push_back(golden::level(uint8_t(word >> neuron % 8 * 8), layer_.floats));
    }
    golden::update(states, weights, rate);
  }

  void put(const std::vector<Values>& states, uint64_t* to) const {
    std::fill_n(to, states.size() * pairs(), 0);
    for (size_t population = 0; population < states.size(); ++population) {
      for (uint32_t neuron = 0; neuron < layer_.neurons; ++neuron) {
        to[population * pairs() + neuron / 2] |= states[population][neuron] << neuron % 2 * 32;
      }
    }
  }

  void expect_means(Sample& sample, const uint64_t* source) const {
    for (uint32_t population = 0; population < layer_.populations(); ++population) {
      const Values values = window(source, population);
      Values& means = sample.states[population];
      means.assign(layer_.neurons, 0);
      for (size_t n = 0; n < values.size(); ++n) means[n % layer_.channels] += values[n];
      for (uint64_t& mean : means) mean /= layer_.cells();
    }
  }

  void expect_step(uint32_t number, uint64_t* work, uint32_t step) {
    Sample& sample = samples_[number];
    const uint64_t keys = inputs_of(number)[kKeys], *source = source_of(number);
    const uint32_t local = step % kSteps, populations = layer_.populations();
    for (uint32_t population = 0; population < populations; ++population) {
      Values& states = sample.states[population];
      const auto random = [&](uint64_t key) {
        return golden::random(uint32_t(key), population, step, layer_.independent);
      };
      work[kSpikes + local * populations + population] = golden::draw(states, random(keys >> 32));
      if (layer_.draws_own) {
        receive(states, golden::draw(window(source, population), random(keys)), step);
        continue;
      }
      for (uint32_t cell = 0; cell < layer_.cells(); ++cell) {
        const uint32_t sender = local * source_words() + layer_.under(population, cell);
        receive(states, uint32_t(cell * layer_.channels + source[sender]), step);
      }
    }
    put(sample.states, work + kRecords + local * populations * pairs());
  }

  void expect(uint32_t number, uint32_t first_step) {
    Sample& sample = samples_[number];
    if (sample.ended) return;
    uint64_t* const work = &expected_work_[number * kWorkStride];
    uint64_t* const results = &expected_results_[number * kResultStride];
    if (averages()) expect_means(sample, source_of(number));
    for (uint32_t step = first_step; step < first_step + kSteps && !averages(); ++step) {
      expect_step(number, work, step);
      if (!has_scores() || sample.ended) continue;
      const bool may_exit = test_.min_steps != 0 && step + 1 >= test_.min_steps;
      sample.ended = may_exit && golden::lead(sample.states[0]) >= test_.margin;
      results[0] = uint64_t(sample.ended) << kEndedBit | (step + 1);
      put(sample.states, results + 1);
    }
    put(sample.states, work + kStates);
  }

  const Case& test_;
  const Layer& layer_;
  std::mt19937 dice_;
  Values tables_, inputs_, work_, results_, expected_work_, expected_results_;
  Sample samples_[kSamples];
};

}  // namespace

int main() {
  int failures = 0;
  for (const Case& test : kCases) {
    const bool passed = Bench(test).passes();
    std::printf("%s: %s\n", test.name, passed ? "ok" : "MISMATCH");
    failures += !passed;
  }
  return failures;
}

// The native simulation's view of time: processes, each with its own clock, and the DDR.
//
// Processes run as coroutines and meet only through streams, whose entries carry the cycle at
// which they were written or freed. So the cycle count does not depend on the order in which the
// scheduler runs them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>

namespace native {

// These two structs mirror those of kernel.py.
struct Timing {
  double ddr_bytes_per_cycle;
  uint64_t cycle_limit;
  uint32_t ddr_latency;
  uint32_t row_miss_cycles;
  uint32_t overlapped_reads;
  uint32_t start_cycles;
  uint32_t loop_cycles;
  uint32_t write_latency;
  uint32_t narrow_lanes;
  uint32_t synchronous_lanes;
  uint32_t check_races;
  uint32_t holds_writes;
};

constexpr int kMaxProcesses = 128;
constexpr int kNameBytes = 32;

struct Report {
  uint64_t cycles;
  uint64_t words_read;
  uint64_t buffer_words[4];
  uint64_t bursts;
  uint64_t off_chip_entries;
  uint64_t busy[kMaxProcesses];
  char names[kMaxProcesses][kNameBytes];
  char error_kind[kNameBytes];
  char error[1024];
  uint32_t reply;
};

// A write to a stream that is still in a pipeline, and the iteration at whose end it leaves.
struct HeldWrite {
  uint64_t due;
  std::function<void()> make;
};

struct Process {
  uint64_t clock = 0;
  // Counts iterations. A stall freezes a pipeline, so hazards are measured in these.
  uint64_t iteration = 0;
  uint64_t busy = 0;
  // The pipelined loop that last ran and has not drained yet, or 0, and its depth.
  int loop = 0;
  uint32_t stages = 0;
  bool inside = false;
  // When the lanes would be free again, if they ran in lock step, and the iteration that said so.
  uint64_t lanes_free = 0, lanes_booked = 0;
  // The cycle of the write that it has begun. A loop may wait for its words, so its end sets it.
  uint64_t* write_cycle = nullptr;
  std::list<HeldWrite> held;
  const char* name = "top";
  const char* waits_for = "";
};

extern Process* current;
extern Timing timing;
extern Report* report;

[[noreturn]] void fail(const char* kind, const char* what, const char* subject = "");
// Suspends the current process until another wakes it.
void wait(const char* stream);
void wake(Process* process);
// Checks a burst's addresses, and waits for its latency and its share of the bandwidth.
void burst(const uint64_t* first, uint64_t words, bool writes);
// A port that only reads is a pointer to const.
inline void burst(const uint64_t* first, uint64_t words) { burst(first, words, false); }
inline void burst(uint64_t* first, uint64_t words) { burst(first, words, true); }
// The two halves of a manual burst.
void request(const uint64_t* first, uint64_t words);
uint64_t read_requested();
// The next word from the DMA.
uint64_t read_command();

inline void release_writes(Process& process, uint64_t iteration) {
  for (; !process.held.empty() && process.held.front().due <= iteration; process.held.pop_front()) {
    process.held.front().make();
  }
}

inline void drain(Process& process) {
  constexpr uint64_t kEveryWriteHasLanded = 1024;
  release_writes(process, UINT64_MAX);
  process.clock += process.stages;
  if (process.write_cycle && process.loop) {
    *process.write_cycle = process.clock;
    process.write_cycle = nullptr;
  }
  process.iteration += kEveryWriteHasLanded;
  process.stages = 0;
  process.loop = 0;
}

inline void advance(Process& process, uint64_t cycles) {
  process.clock += cycles;
  if (process.clock > timing.cycle_limit) fail("timeout", "ran past the limit on cycles");
}

inline void sequential(uint64_t cycles) {
  drain(*current);
  advance(*current, cycles);
}

// One port serves one use in each iteration; `last` remembers its last.
inline void use_port(uint64_t& last, const char* subject) {
  if (last == current->iteration) fail("port", "uses a port twice in one cycle:", subject);
  last = current->iteration;
}

// Lives for one iteration of a pipelined loop.
class Iteration {
 public:
  Iteration(int loop, uint32_t stages) : process_(*current) {
    if (process_.inside) fail("port", "nests one pipelined loop in another");
    if (process_.loop != loop) {
      sequential(timing.loop_cycles);
      process_.loop = loop;
      process_.stages = stages;
    }
    process_.inside = true;
    ++process_.iteration;
    ++process_.busy;
    advance(process_, 1);
  }
  ~Iteration() {
    release_writes(process_, process_.iteration);
    process_.inside = false;
  }

 private:
  Process& process_;
};

// Collects the processes of a dataflow region, and runs them at the end of its scope.
class Region {
 public:
  Region();
  ~Region() noexcept(false);
  void add(const char* name, std::function<void()> body);
};

// Entries that are in any stream. None may be left when a region ends.
extern int64_t entries_in_flight;

}  // namespace native

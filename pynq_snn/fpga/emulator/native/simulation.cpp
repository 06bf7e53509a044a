// Runs a kernel's top function: the scheduler, the memory checks, and the entry point for Python.
#include <atomic>
#include <cstdio>
#include <cstring>
#include <string>

#include "config.h"
#include "ddr.h"
#include "fiber.h"
#include "model.h"
#include "races.h"
#include "requests.h"

namespace native {

Process* current;
Timing timing;
Report* report;
int64_t entries_in_flight;

namespace {

struct Failure {};

struct Task : Process {
  Fiber fiber;
  std::function<void()> body;
  bool finished = false;
};

struct Buffer {
  uint64_t* words;
  uint64_t size;
};

Task top;
Task tasks[kMaxProcesses];
int task_count;
// A ring, in which a task stands at most once.
Task* ready[kMaxProcesses];
unsigned ready_head, ready_tail;
// Keeps the iteration numbers of different processes and runs apart.
uint64_t next_iteration;

// Set from another thread.
std::atomic<bool> cancelled;

Ddr ddr;
Races races;
Requests requests;
Buffer buffers[snn::kBuffers];
Buffer commands;

bool failed() { return report->error_kind[0] != '\0'; }

void switch_to(Task& next) {
  Task& self = static_cast<Task&>(*current);
  current = &next;
  self.fiber.switch_to(next.fiber);
}

// With nothing ready, the region has either finished or deadlocked, and the top decides which.
void run_next() {
  switch_to(ready_head == ready_tail ? top : *ready[ready_head++ % kMaxProcesses]);
}

void task_main() {
  Fiber::arrive();
  Task& task = static_cast<Task&>(*current);
  task.body();
  drain(task);
  task.finished = true;
  run_next();
}

void begin(Process& process, const char* name, uint64_t clock) {
  process = Process();
  process.name = name;
  process.clock = clock;
  process.iteration = next_iteration += uint64_t(1) << 36;
}

void record_work(const Task& task) {
  int row = 0;
  while (report->names[row][0] && std::strncmp(report->names[row], task.name, kNameBytes - 1)) {
    if (++row == kMaxProcesses) return;
  }
  std::strncpy(report->names[row], task.name, kNameBytes - 1);
  report->busy[row] += task.busy;
}

// Checks and counts a burst, and returns its first word's place in its buffer.
uint64_t record_burst(const uint64_t* first, uint64_t words, bool writes) {
  if (cancelled.load(std::memory_order_relaxed)) fail("timeout", "was cancelled");
  for (uint32_t index = 0; index < snn::kBuffers; ++index) {
    const Buffer& buffer = buffers[index];
    const uint64_t offset = uint64_t(uintptr_t(first) - uintptr_t(buffer.words)) / 8;
    if (offset < buffer.size && words <= buffer.size - offset) {
      report->buffer_words[index] += words;
      ++report->bursts;
      if (current != &top && (snn::kWrittenBuffers >> index & 1)) {
        const Races::Burst seen = {first, words, current->clock};
        if (writes) current->write_cycle = races.add_write(seen);
        if (!writes) races.add_read(seen);
      }
      return offset;
    }
  }
  fail("address", "starts a burst outside every buffer");
}

}  // namespace

void fail(const char* kind, const char* what, const char* subject) {
  std::snprintf(report->error_kind, sizeof report->error_kind, "%s", kind);
  std::snprintf(report->error, sizeof report->error, "%s %s %s", current->name, what, subject);
  // A fiber is simply abandoned, which is why a process may own nothing on the heap.
  if (current != &top) switch_to(top);
  throw Failure();
}

void wait(const char* stream) {
  if (current == &top) fail("deadlock", "waits for ever outside a dataflow region on", stream);
  current->waits_for = stream;
  run_next();
}

void wake(Process* process) { ready[ready_tail++ % kMaxProcesses] = static_cast<Task*>(process); }

void burst(const uint64_t* first, uint64_t words, bool writes) {
  if (current->inside) fail("port", "starts a burst inside a pipelined loop");
  sequential(1);
  if (words == 0) return;
  const uint64_t offset = record_burst(first, words, writes);
  const uint64_t start = current->clock + timing.ddr_latency;
  // The loop that follows spends a cycle on each word.
  current->clock = ddr.transfer(start, offset, words, timing.row_miss_cycles) - words;
}

void request(const uint64_t* first, uint64_t words) {
  if (words == 0) fail("port", "requests a burst of no words");
  if (!current->inside) sequential(1);
  requests.add(ddr, current->clock, first, record_burst(first, words, false), words);
}

uint64_t read_requested() { return requests.read(current->clock); }

uint64_t read_command() {
  constexpr uint64_t kDmaBurst = 16;
  const uint64_t index = report->words_read;
  if (index == commands.size) fail("starved", "waits for more words than the DMA sends");
  // The DMA reads ahead, so only its first burst pays the latency.
  if (index == 0) current->clock += timing.ddr_latency;
  if (index % kDmaBurst == 0) {
    current->clock = ddr.transfer(current->clock, 0, kDmaBurst, 0) - kDmaBurst;
  }
  ++report->words_read;
  return commands.words[index];
}

Region::Region() {
  sequential(timing.start_cycles);
  ddr.forget_before(top.clock);
  races.clear();
  requests.reset();
  task_count = 0;
  ready_head = ready_tail = 0;
  entries_in_flight = 0;
}

void Region::add(const char* name, std::function<void()> body) {
  if (task_count == kMaxProcesses) return;  // What waits for it then reports a deadlock.
  Task& task = tasks[task_count++];
  begin(task, name, top.clock);
  task.body = std::move(body);
  task.finished = false;
  task.fiber.start(task_main);
  wake(&task);
}

Region::~Region() noexcept(false) {
  if (task_count > 0) run_next();
  if (failed()) throw Failure();
  std::string waiting;
  for (int index = 0; index < task_count; ++index) {
    const Task& task = tasks[index];
    if (!task.finished) waiting += std::string(task.name) + " waits on " + task.waits_for + "; ";
    top.clock = std::max(top.clock, task.clock);
    record_work(task);
  }
  if (!waiting.empty()) fail("deadlock", "finds every process blocked:", waiting.c_str());
  if (entries_in_flight) fail("leftover", "ends a dataflow region with entries left in a stream");
  if (!requests.empty()) fail("leftover", "ends a dataflow region with requested words unread");
  if (timing.check_races && races.any()) {
    fail("race", "reads a word of DDR after writing it in the same dataflow region");
  }
}

}  // namespace native

extern "C" __attribute__((visibility("default"))) void snn_cancel() { native::cancelled = true; }

extern "C" __attribute__((visibility("default"))) void snn_simulate(
    const snn::Registers* registers, uint64_t* const* pointers, const uint64_t* sizes,
    const native::Timing* settings, native::Report* out) {
  using namespace native;
  // The buffers come first, and then the commands.
  for (uint32_t index = 0; index < snn::kBuffers; ++index) {
    buffers[index] = {pointers[index], sizes[index]};
  }
  commands = {pointers[snn::kBuffers], sizes[snn::kBuffers]};
  cancelled = false;
  timing = *settings;
  report = out;
  ddr.reset(timing.ddr_bytes_per_cycle);
  begin(top, "top", 0);
  current = &top;
  try {
    hls::stream<uint64_t> stream("commands");
    stream.connect_to_dma();
    SNN_CALL_TOP(stream, pointers, *registers, &out->reply);
    sequential(timing.start_cycles);
  } catch (const Failure&) {
    // The report has the cause.
  }
  out->cycles = top.clock;
}

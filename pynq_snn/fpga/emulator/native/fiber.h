// A coroutine with a stack of its own.
#pragma once

#include <setjmp.h>
#include <ucontext.h>

#include <cstddef>
#include <memory>

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define SNN_SANITIZED
#endif
#endif
#if defined(__SANITIZE_ADDRESS__) || defined(SNN_SANITIZED)
#define SNN_ANNOTATE_FIBERS
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#endif

namespace native {

// swapcontext makes a system call, so it only starts a fiber; _longjmp does the rest. The
// sanitizer cannot follow those jumps, and gets swapcontext throughout.
class Fiber {
 public:
  // The next switch to this fiber runs `entry`, which must never return.
  void start(void (*entry)()) {
    if (!stack_) stack_.reset(new char[kStackBytes]);
    bottom_ = stack_.get();
    size_ = kStackBytes;
    getcontext(&context_);
    context_.uc_stack.ss_sp = stack_.get();
    context_.uc_stack.ss_size = kStackBytes;
    makecontext(&context_, entry, 0);
    fresh_ = true;
#ifdef SNN_ANNOTATE_FIBERS
    __asan_unpoison_memory_region(bottom_, size_);
#endif
  }

#ifdef SNN_ANNOTATE_FIBERS
  void switch_to(Fiber& next) {
    void* fake_stack = nullptr;
    __sanitizer_start_switch_fiber(&fake_stack, next.bottom_, next.size_);
    previous() = this;
    swapcontext(&context_, &next.context_);
    arrive(fake_stack);
  }
  static void arrive(void* fake_stack = nullptr) {
    __sanitizer_finish_switch_fiber(fake_stack, &previous()->bottom_, &previous()->size_);
  }
#else
  __attribute__((noinline)) void switch_to(Fiber& next) {
    if (_setjmp(registers_)) return;
    if (!next.fresh_) _longjmp(next.registers_, 1);
    next.fresh_ = false;
    setcontext(&next.context_);
  }
  static void arrive() {}
#endif

 private:
  static constexpr size_t kStackBytes = 512 << 10;
  static Fiber*& previous() {
    static Fiber* fiber = nullptr;
    return fiber;
  }

  std::unique_ptr<char[]> stack_;
  const void* bottom_ = nullptr;
  size_t size_ = 0;
  ucontext_t context_{};
  jmp_buf registers_{};
  bool fresh_ = false;
};

}  // namespace native

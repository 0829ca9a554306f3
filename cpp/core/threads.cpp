#include "threads.hpp"

#include <pthread.h>

#include <algorithm>
#include <system_error>
#include <thread>
#include <vector>

namespace minmax {
namespace {

std::atomic<int> thread_limit{1};
std::atomic<int> threads_in_use{0};

// A child of fork has none of its parent's other threads, so their share is free again.
[[maybe_unused]] const int fork_handler =
    pthread_atfork(nullptr, nullptr, [] { threads_in_use = 0; });

}  // namespace

void set_thread_limit(int limit) { thread_limit = limit; }

void run_on_threads(int wanted, const std::function<void()>& work) {
  const int count = std::max(1, std::min(wanted, thread_limit - threads_in_use));
  std::vector<std::thread> helpers;
  helpers.reserve(count - 1);
  threads_in_use += count;
  try {
    for (int i = 1; i < count; ++i) helpers.emplace_back(std::cref(work));
  } catch (const std::system_error&) {
    // The system has no thread to spare, so those that did start share the work.
  }
  work();
  for (std::thread& helper : helpers) helper.join();
  threads_in_use -= count;
}

void wait_for(const std::atomic<int>& counter, int value) {
  constexpr int kSpinsBeforeYield = 20000;
  for (int spins = 0; counter.load(std::memory_order_acquire) < value;) {
    if (spins < kSpinsBeforeYield) {
      ++spins;
    } else {
      std::this_thread::yield();
    }
  }
}

}  // namespace minmax

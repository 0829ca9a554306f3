#include "batch.hpp"

#include <algorithm>
#include <exception>
#include <mutex>

#include "../core/threads.hpp"

namespace minmax {

void for_each_member(Index count, Index size, const std::function<void(Index)>& work) {
  // Measured: a thread pays for its start once it has members with this many matrix entries.
  constexpr double kEntriesPerThread = 10'000;
  if (count == 1) return work(0);  // which may then use the threads itself
  std::atomic<Index> taken{0};
  std::exception_ptr failure;
  std::mutex guard;
  const double wanted =
      std::min<double>(count, double(count) * (size + 8) * (size + 8) / kEntriesPerThread);
  run_on_threads(int(std::min(wanted, 1024.0)), [&] {
    try {
      for (Index member; (member = taken++) < count;) check_for_interrupt(), work(member);
    } catch (...) {
      const std::lock_guard lock(guard);
      failure = std::current_exception(), taken = count;
    }
  });
  if (failure) std::rethrow_exception(failure);
}

}  // namespace minmax

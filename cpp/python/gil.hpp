// Releasing and retaking the GIL, in a way that a daemon thread survives.
//
// Up to Python 3.13, a thread that asks for the GIL after the interpreter has begun to exit is
// ended by pthread_exit. That unwinds our frames: a destructor aborts the process, or touches
// Python with no GIL. So, as Python 3.14 does, we park such a thread until the process ends.
#pragma once

#include <Python.h>
#include <unistd.h>

#include <utility>

namespace minmax {

// `call` must use Python's C interface alone, so that the only unwinding is the thread's end.
template <class Call>
auto or_park(Call call) {
  try {
    return call();
  } catch (...) {
    for (;;) pause();
  }
}

// This thread's state while we have released its GIL, and otherwise null.
inline thread_local PyThreadState* released_state = nullptr;

inline void release_gil() { released_state = PyEval_SaveThread(); }

inline void retake_gil() {
  or_park([] { PyEval_RestoreThread(std::exchange(released_state, nullptr)); });
}

struct ReleasedGil {
  ReleasedGil() { release_gil(); }
  ~ReleasedGil() { retake_gil(); }
};

class HeldGil {
 public:
  HeldGil() {
    if (was_released_) retake_gil();
  }
  ~HeldGil() {
    if (was_released_) release_gil();
  }

 private:
  const bool was_released_ = released_state != nullptr;
};

}  // namespace minmax

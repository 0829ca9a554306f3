// Requests, results and callbacks, as the bindings of every kind of step pass them.
#pragma once

#include <algorithm>
#include <tuple>
#include <vector>

#include "../core/interface.hpp"
#include "arrays.hpp"
#include "calls.hpp"

namespace minmax {

namespace py = pybind11;

using RequestFields = std::tuple<double, double, double, double, double>;

inline Request request_of(const RequestFields& request) {
  const auto& [weight, shift, kappa, rtol, step_rtol] = request;
  return {weight, shift, kappa, rtol, step_rtol};
}

inline constexpr const char* kPathNames[] = {"lu", "hessenberg", "schur", "sparse-lu", "krylov"};

// The fields of a SubproblemResult.
inline py::tuple fields(const Array& dz, const Outcome& outcome) {
  return py::make_tuple(dz, outcome.shift, outcome.residual_norm, outcome.success,
                        kPathNames[static_cast<int>(outcome.path)], outcome.iterations,
                        outcome.factorizations);
}

template <class Solve>
py::tuple solve_without_gil(const Contiguous& F, Index size, Solve solve) {
  Array dz(size);
  const StepVectors vectors{data_of(F, size), dz.mutable_data(), size};
  const Outcome outcome = [&] {
    const ReleasedGil released;
    return solve(vectors);
  }();
  return fields(dz, outcome);
}

// result = function(arguments…, x). The function gets its own copy of x.
template <class... Arguments>
void apply(py::handle function, Index size, const double* x, double* result,
           Arguments... arguments) {
  const HeldGil gil;
  Array copy(size);
  std::copy_n(x, size, copy.mutable_data());
  const Contiguous output = call(function, py::make_tuple(arguments..., copy));
  std::copy_n(data_of(output, size), size, result);
}

// A row of (shift, residual, success, path, iterations, factorizations) for each outcome.
inline Array table_of(const std::vector<Outcome>& outcomes) {
  Array table({Index(outcomes.size()), Index{6}});
  double* row = table.mutable_data();
  for (const Outcome& o : outcomes) {
    for (const double field : {o.shift, o.residual_norm, double(o.success), double(int(o.path)),
                               double(o.iterations), double(o.factorizations)}) {
      *row++ = field;
    }
  }
  return table;
}

inline StridedView strided_view(const Array& B) {
  constexpr Index kBytes = sizeof(double);
  if (B.ndim() != 2 || !(B.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    throw py::value_error("an aligned matrix is needed");
  }
  return {B.data(), B.shape(0), B.shape(1), B.strides(0) / kBytes, B.strides(1) / kBytes};
}

}  // namespace minmax

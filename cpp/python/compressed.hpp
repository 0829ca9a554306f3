// SciPy's sparse matrices, as the bindings take them.
#pragma once

#include <algorithm>

#include "../sparse/matrix.hpp"
#include "arrays.hpp"

namespace minmax::sparse {

namespace py = pybind11;

using Integers = ContiguousOf<int>;

// The arrays of a SciPy CSR or CSC matrix, checked and kept alive.
struct Compressed {
  Compressed(py::handle matrix, int length)
      : starts(matrix.attr("indptr")),
        columns(matrix.attr("indices")),
        values(matrix.attr("data")) {
    const int *first = starts.data(), *last = first + starts.size() - 1;
    const auto is_inside = [&](int column) { return column >= 0 && column < length; };
    if (starts.size() == 0 || *first != 0 || !std::is_sorted(first, last + 1) ||
        *last > std::min(columns.size(), values.size()) ||
        !std::all_of(columns.data(), columns.data() + *last, is_inside)) {
      throw py::value_error("a sparse matrix has an index out of range");
    }
  }

  int height() const { return static_cast<int>(starts.size()) - 1; }
  Block block() const {
    return {starts.data(), columns.data(), values.data(), height(), 0, 0, 1, 0};
  }

  Integers starts, columns;
  Contiguous values;
};

}  // namespace minmax::sparse

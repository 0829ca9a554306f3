// A Jacobian's blocks, read from Python.
#pragma once

#include <deque>

#include "../factors/jacobian.hpp"
#include "compressed.hpp"
#include "steps.hpp"

namespace minmax {

inline Array array_of(const Numbers& values) { return Array(values.size(), values.data()); }

inline Numbers numbers_of(const Contiguous& vector, Index size) {
  const double* data = data_of(vector, size);
  return Numbers(data, data + size);
}

// Reads dense, diagonal and CSR matrices in place, and keeps alive any copies that this takes.
class BlockReader {
 public:
  // The block must fit in a matrix of order `size`. A sparse one is read as rows.
  Block read(py::handle matrix, Index size, Index row, Index column, double factor, double mirror);

 private:
  std::deque<Array> arrays_;
  std::deque<sparse::Compressed> compressed_;
};

// What `blocks_for_core` in _linear/compiled.py returns. The functions in it are only borrowed:
// their owner must outlive this, so that no reference cycle is hidden from Python.
struct PythonBlocks {
  explicit PythonBlocks(const py::tuple& description);

  BlockReader reader;
  BlockMatrix matrix;
  py::object preconditioner_in_use;
};

}  // namespace minmax

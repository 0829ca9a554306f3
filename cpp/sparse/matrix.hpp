// A square sparse matrix in rows. Its pattern is symmetric and holds the whole diagonal, and the
// matrices of one problem share it, so that it is analysed once.
#pragma once

#include <memory>
#include <vector>

namespace minmax::sparse {

// Rows of a CSR matrix, in any order and with any repeats. Its entry v at (i, j) adds factor·v at
// (row + i, column + j), and mirror·v at the transposed place.
struct Block {
  const int *starts, *columns;
  const double* values;
  int height, row, column;
  double factor, mirror;
};

struct Pattern {
  Pattern(int order, const std::vector<Block>& blocks);

  int size;
  std::vector<int> starts, columns;
  std::vector<int> diagonal;    // the slot of each (i, i)
  std::vector<int> transposed;  // for the slot of (i, j), that of (j, i)
};

struct Matrix {
  // The sum of `blocks`, on the `earlier` pattern if that is given and holds them.
  Matrix(int size, const std::vector<Block>& blocks, std::shared_ptr<const Pattern> earlier);

  void multiply(const double* x, double* product) const;
  // aᵢᵢ + shift, raised to `floor` times the largest skew part in row i. Elimination without
  // pivoting is stable on a monotone matrix unless its skew part dwarfs its diagonal.
  double safe_pivot(int i, double shift, double floor) const;

  std::shared_ptr<const Pattern> pattern;
  std::vector<double> values;

 private:
  bool gather(const std::vector<Block>& blocks);
};

}  // namespace minmax::sparse

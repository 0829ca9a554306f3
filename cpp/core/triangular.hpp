// Solves with a shifted Hessenberg or quasi-upper-triangular matrix.
#pragma once

#include "vectors.hpp"

namespace minmax {

// The leading size × size block of a column-major matrix. Nothing under its subdiagonal is read.
struct UpperView {
  const double* data;
  Index size, stride;

  const double* column(Index j) const { return data + j * stride; }
};

// x ← (scale·H + shift·I)⁻¹x. `work` holds 3·size numbers.
void solve_hessenberg(UpperView H, double scale, double shift, double* x, double* work);

// x ← (T + shift·I)⁻¹x, where T has diagonal blocks of order 1 and 2.
void solve_quasi_triangular(UpperView T, double shift, double* x);

}  // namespace minmax

// Forward and back substitution with the factors that no library applies well.
#pragma once

#include <functional>

#include "matrix.hpp"

namespace minmax::sparse {

// The preconditioner (D + L)D⁻¹(D + U), where L and U are A's own triangles and D gives the product
// the diagonal of A + shift·I. On a 5- or 7-point stencil it is the incomplete LU with no fill.
// Where unknowns pull on each other, as in diffusion, the dropped fill goes into D (Gustafsson's
// modification). The product is then right on constants, which are the slowest to converge.
class IncompleteLu {
 public:
  IncompleteLu(const Matrix& A, double shift);

  int size() const { return A_.pattern->size; }
  void solve(const double* b, double* x) const;

 private:
  const Matrix& A_;
  std::vector<double> inverse_pivots_;
};

// x ← T⁻¹x, for a triangular T whose columns are the rows of `T`.
void solve_triangle(const Block& T, bool is_lower, double* x);

// SuperLU with partial pivoting, which the bindings take from SciPy. The first says whether it is
// affordable, from the cost of our own factors. The second is b ↦ (A + shift·I)⁻¹b, or null.
bool may_pivot(double entries, double nanoseconds);
std::function<void(const double* b, double* x)> with_pivots(const Matrix& A, double shift);

}  // namespace minmax::sparse

// A dense J in the caller's memory, in either order, with the norms that the solvers need.
#pragma once

#include "lu.hpp"
#include "vectors.hpp"

namespace minmax {

class DenseMatrix {
 public:
  explicit DenseMatrix(SquareView view);

  SquareView view() const { return view_; }
  Index size() const { return view_.size; }
  const Vector& column_norms() const { return column_norms_; }
  // The Frobenius norm, which is not finite if an entry is not.
  double norm() const { return norm_; }

  void multiply(const double* x, double* product) const;
  // Writes scale·J in column-major order.
  void copy_to(Matrix& copy, double scale) const;
  // Whether J = sign·Jᵀ to rounding.
  bool equals_transpose_times(double sign) const;

 private:
  // J, or Jᵀ if J is row-major.
  Eigen::Map<const Matrix> stored() const { return {view_.data, view_.size, view_.size}; }
  void sum_column_squares(double scale);

  SquareView view_;
  Vector column_norms_;
  double norm_;
};

}  // namespace minmax

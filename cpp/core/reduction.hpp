// J = QUQᵀ with Q orthogonal and U Hessenberg or in real Schur form. After that one O(d³) step,
// any shift and any F cost O(d²). A Reduction is never changed, so threads may share one.
#pragma once

#include "dense_matrix.hpp"
#include "equation.hpp"

namespace minmax {

class Reduction {
 public:
  // `form` is kHessenberg or kSchur. If the QR iteration fails, the Hessenberg form is kept.
  Reduction(const DenseMatrix& J, Path form);

  Outcome solve(const Equation& equation, double* dz) const;

  // φ(λ) = ‖dz(λ)‖ − λ/(6ρ) and φ′(λ), at λ = equation.shift.
  std::pair<double, double> phi(const Equation& equation) const;

 private:
  class ShiftedSystem;

  void reduce_to_hessenberg();
  bool reduce_to_schur();
  bool reduce_by_structure();
  void reflect(Index k, double* x) const;

  const DenseMatrix& J_;
  Path form_ = Path::kHessenberg;
  bool is_skew_ = false;
  // The Hessenberg form, with its Householder vectors under the subdiagonal, as LAPACK stores them.
  Matrix hessenberg_;
  Vector reflector_weights_;
  // The Hessenberg form is Z·schur_·Zᵀ.
  Matrix schur_, Z_;
};

}  // namespace minmax

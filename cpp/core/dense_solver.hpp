// The subproblem for one dense J. It keeps its factors from one solve to the next.
#pragma once

#include <optional>
#include <variant>

#include "dense_matrix.hpp"
#include "reduction.hpp"
#include "shift_invert.hpp"

namespace minmax {

class DenseSolver final : private ShiftedFactors {
 public:
  // `path` is kLu, which falls back to a Hessenberg form if it must, or kHessenberg or kSchur.
  DenseSolver(SquareView J, Path path) : J_(J), path_(path) {}
  DenseSolver(const DenseSolver&) = delete;

  const DenseMatrix& matrix() const { return J_; }
  ShiftedFactors& factors() { return *this; }
  // Skips float32 factors if they failed on an earlier matrix of the same problem.
  void learn_from(const DenseSolver& earlier) { may_use_single_ = earlier.may_use_single_; }

  // The Hessenberg or Schur form, made on first use. Once it is made, `solve` changes nothing.
  const Reduction& reduction();

  Outcome solve(const Equation& equation, double* dz);

 private:
  void multiply(const double* x, double* product) override { J_.multiply(x, product); }
  const double* column_norms() const override { return J_.column_norms().data(); }
  double norm() const override { return J_.norm(); }
  bool factor(double shift) override;
  void solve(const double* b, double* x) override;
  double shift() const override { return shift_; }
  int cost_in_solves() const override;
  bool is_single_precision() const override { return std::holds_alternative<Lu<float>>(lu_); }
  void require_double_precision() override { may_use_single_ = false; }

  bool is_nearly_singular();
  template <class T>
  void factor_in(double scale);

  DenseMatrix J_;
  Path path_;
  std::variant<std::monostate, Lu<float>, Lu<double>> lu_;
  double shift_ = kNoShift;
  bool may_use_single_ = true;
  std::optional<Reduction> reduction_;
};

}  // namespace minmax

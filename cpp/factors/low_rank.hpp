// J + UVᵀ, by the factors of J and the Woodbury identity. With K for what is factored and Z = K⁻¹U,
// (K + UVᵀ)⁻¹ = (I − Z(I + VᵀZ)⁻¹Vᵀ)K⁻¹. That loses digits if K is nearly singular, but only in as
// many directions as the rank, so refinement or a few GMRES steps restore them.
#pragma once

#include "../core/dense_kernels.hpp"
#include "jacobian.hpp"

namespace minmax {

class WithLowRank : public IndirectJacobian {
 public:
  // It keeps a copy of the term.
  WithLowRank(std::shared_ptr<Jacobian> J, const LowRank& term);

  void multiply(const double* x, double* product) override;
  void column_squares(const double* weights, double* squares) override;
  bool factor(const double* scale, const double* added) override;
  void solve(const double* b, double* x) override { J_->solve(b, x), correct(x); }
  Map shifted_inverse(const Numbers& units, double shift, bool is_incomplete) override;

  Jacobian& stored_part() override { return J_->stored_part(); }

 protected:
  // Prepares the correction to J's new factors, which `inverse` applies. Their scale may be null.
  bool prepare(const Map& inverse, const double* scale, double least_pivot = -kInfinity);
  Map inverse_of_J() {
    return [this](const double* b, double* x) { J_->solve(b, x); };
  }

  const std::shared_ptr<Jacobian> J_;

 private:
  Jacobian& inner() const override { return *J_; }
  void correct(double* x);
  double true_share();
  StridedView rows_of(const Numbers& columns, Index length) const {
    return {columns.data(), rank_, length, length, 1};
  }
  StridedView factored_right() const {
    return rows_of(scaled_right_.empty() ? right_ : scaled_right_, height_);
  }

  const Index height_, rank_;
  Numbers left_, right_;  // U, whose columns have length 1, and V, a column after another
  double share_ = -1;
  bool is_corrected_ = false;
  Numbers scaled_right_, responses_, pivots_, along_;
  DenseLu capacitance_;  // of I + VᵀZ
};

}  // namespace minmax

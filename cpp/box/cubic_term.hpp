// J plus the derivative of the subproblem's term 6ρ‖dz‖dz, which is λ(I + uuᵀ) with u = dz/‖dz‖.
#pragma once

#include "../factors/low_rank.hpp"

namespace minmax {

class WithCubicTerm final : public WithLowRank {
 public:
  // The term acts on the first `u.size()` unknowns. A u of 0 leaves λI alone. J is only borrowed.
  WithCubicTerm(Jacobian& J, double shift, const Numbers& u, Index first_cone)
      : WithLowRank({std::shared_ptr<Jacobian>(), &J}, {column_of(u), column_of(u), shift}),
        shift_(shift),
        d_(u.size()),
        outside_cones_(u.begin(), u.begin() + std::min(d_, first_cone)) {
    for (Index i = 0; i < d_; ++i) diagonal_[i] += shift;
  }

  void multiply(const double* x, double* product) override {
    WithLowRank::multiply(x, product);
    for (Index i = 0; i < d_; ++i) product[i] += shift_ * x[i];
  }

  void column_squares(const double* weights, double* squares) override {
    J_->column_squares(weights, squares);
    for (Index i = 0; i < d_; ++i) squares[i] += weights[i] * shift_ * shift_;
  }

  // As J is monotone, only rounding can take the pivot 1 + λuᵀ(J + D)⁻¹u below 1.
  bool factor(const double* scale, const double* added) override {
    Numbers total(added, added + size());
    for (Index i = 0; i < d_; ++i) total[i] += scale[i] * scale[i] * shift_;
    return J_->factor(scale, total.data()) && prepare(inverse_of_J(), scale, 1);
  }

  // If the term acts on cones, their part of u is left out of the factors.
  Jacobian& without_tails(const Numbers& axes) override {
    shorter_ = std::make_unique<WithCubicTerm>(J_->without_tails(axes), shift_, outside_cones_, 0);
    return *shorter_;
  }

 private:
  static StridedView column_of(const Numbers& u) { return {u.data(), Index(u.size()), 1, 1, 0}; }

  const double shift_;
  const Index d_;
  const Numbers outside_cones_;
  std::unique_ptr<WithCubicTerm> shorter_;
};

}  // namespace minmax

// A Jacobian as the subproblem without constraints uses it: the matrix diag(units)·J·diag(units),
// or J itself if `units` is empty, with the factors for one shift.
#pragma once

#include "jacobian.hpp"

namespace minmax {

class ShiftedJacobian final : public ShiftedFactors {
 public:
  // `earlier`, which may be null, gives up its factors, and shares their room from now on.
  ShiftedJacobian(std::shared_ptr<Jacobian> given, Numbers units, ShiftedJacobian* earlier)
      : J(std::move(given)),
        units_(std::move(units)),
        own_norms_(units_.empty() ? Numbers() : J->scaled_column_norms(units_)),
        norm_(distance(column_norms(), nullptr, size())),
        holder_(earlier ? earlier->holder_ : std::make_shared<const void*>()) {
    if (earlier) earlier->release();
  }

  Index size() const { return J->size(); }
  const double* column_norms() const override {
    return (units_.empty() ? J->column_norms() : own_norms_).data();
  }
  double norm() const override { return norm_; }
  double shift() const override { return inverse_ && *holder_ == this ? shift_ : kNoShift; }
  int cost_in_solves() const override { return int(J->cost_in_solves()); }

  void multiply(const double* x, double* product) override {
    J->scaled_multiply(units_, x, product);
  }

  bool factor(double shift) override {
    check_for_interrupt();
    release(), *holder_ = this, shift_ = shift;
    return bool(inverse_ = J->shifted_inverse(units_, shift, false));
  }

  void solve(const double* b, double* x) override {
    check_for_interrupt();
    inverse_(b, x);
  }

  void release() { inverse_ = nullptr; }
  // It must not outlive this.
  Map incomplete_inverse(double shift) { return J->shifted_inverse(units_, shift, true); }

  const std::shared_ptr<Jacobian> J;

 private:
  const Numbers units_, own_norms_;
  const double norm_;
  const std::shared_ptr<const void*> holder_;  // the one whose factors fill the room
  Map inverse_;
  double shift_ = kNoShift;
};

}  // namespace minmax

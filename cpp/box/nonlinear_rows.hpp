// The scaling of nonlinear rows, whose multipliers ν are the last entries of z.
//
// The caller's F is (F + ∇cᵀν, b − c), in the user's units. The steps see sν and (b − c)/s, where s
// is about the length of ∇c, so that no factor on c changes them.
#pragma once

#include "lifting.hpp"

namespace minmax {

class NonlinearRows {
 public:
  NonlinearRows(const Lifting& lifting, Index count);

  bool empty() const { return lengths_.empty(); }
  const Measure& measure() const { return measure_; }

  // Fills in G and the residual, from w and F. A row's error must be small both as it is written,
  // which the user can check, and at a gradient of length 1. A large c would make every multiplier
  // negligible in the first sense, and a small c every violation.
  void judge(Point& point) const;
  // The norm of the amounts by which they miss their limits.
  double violation(const Point& point) const;
  // Whether one is broken by far more than its value and gradient at `origin` can account for.
  // A search along G weighs each row by its multiplier, so cannot see that while the latter is 0.
  bool have_left_model(const Point& origin, const Point& point) const;
  // The Jacobian that the steps see. J must outlive its use, and gives the gradients' lengths.
  Jacobian& scaled(Jacobian& J);
  // The same, with gradients of that length at `point`, where J was found. It converts the points.
  Jacobian& rescale(Jacobian& J, Point& point, std::initializer_list<Point*> others,
                    double length = 1);
  Numbers scaled(Numbers w) const;
  Numbers unscaled(Numbers w) const;
  Point unscaled(Point point) const;

 private:
  const Lifting& lifting_;
  const Index first_;
  Numbers lengths_;
  Numbers units_;  // 1/s for these unknowns, and 1 for the others; or empty
  Measure measure_;
  std::unique_ptr<Jacobian> J_;
};

}  // namespace minmax

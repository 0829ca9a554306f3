// The units in which a member takes its steps.
//
// A factor κ on F and on the multipliers changes no solution. It is a length per force, and makes
// the two comparable in the natural residual and in the proximal term. It stays 1 unless the
// problem clearly needs another.
//
// The multipliers ν of nonlinear rows are the last entries of z, and the caller's F is then
// (F + ∇cᵀν, b − c). The steps see sν and (b − c)/s, where s is about the length of ∇c.
#pragma once

#include "lifting.hpp"

namespace minmax {

class Units {
 public:
  Units(const Lifting& lifting, Index nonlinear_rows);

  bool has_rows() const { return !lengths_.empty(); }
  bool are_users() const { return kappa_ == 1 && !has_rows(); }
  const Measure& measure() const { return measure_; }
  // The same measure of a point, but in the user's units; or null if it is the same.
  const Measure* users_measure() const { return kappa_ == 1 ? nullptr : &users_measure_; }
  // A point whose residual is within this is within `tol` in the user's units.
  double aim(double tol) const { return std::min(kappa_, 1.0) * tol; }
  // A length that is typical of the problem, once `choose` has been called, and of z's way so far.
  double size_at(const Numbers& w) const;
  void lengthen_to(double length) {
    length_ = std::max(length_, kSettings.sizes_per_step * length);
  }

  // Fills in G, the error and the residual, from w and F.
  void judge(Point& point) const;
  // The Jacobian that the steps see. J must outlive its use, and gives the gradients' lengths.
  Jacobian& scaled(Jacobian& J);
  Numbers scaled(Numbers w) const;
  Numbers unscaled(Numbers w) const;

  // The κ that suits a point at which the Jacobian is J, or null if it is not known; and DF's gain.
  std::pair<double, double> suggest(Jacobian* J, const Point& point);
  // Takes that κ, and gradients of that length at the first of the points, which it converts.
  void choose(double kappa, double gradients, std::initializer_list<Point*> points);
  double kappa() const { return kappa_; }

  // The norm of the amounts by which the nonlinear rows miss their limits.
  double violation(const Point& point) const;
  // Whether one is broken by far more than its value and gradient at `origin` can account for.
  // A search along G weighs each row by its multiplier, so cannot see that while the latter is 0.
  bool have_left_model(const Point& origin, const Point& point) const;

 private:
  void measure_gaps(const Point& start);
  void drop_local_slopes(Jacobian& J, const Point& point, Numbers& probe) const;
  double slope_of(Index i, const Point& point) const;

  const Lifting& lifting_;
  const Index primal_;
  double kappa_ = 1, length_ = 0, nearest_ = kInfinity, furthest_ = 0;
  bool is_open_ = false;
  Numbers start_, lengths_;
  // The steps' Jacobian is diag(u)·J·diag(u), their w is √κ·w/u, and their G is √κ·u·G.
  Numbers u_;
  Measure measure_, users_measure_;
  std::unique_ptr<Jacobian> J_;
};

}  // namespace minmax

// Which constraints hold a solution in place, and Newton's step that keeps to them.
//
// A constraint is active if the solution needs its multiplier. Being near it proves nothing, so in
// doubt the linearised problem decides: an active constraint must keep a positive multiplier at the
// end of Newton's step, and an inactive one must be met there.
//
// Where active constraints are redundant, many sets of multipliers pass that test, and some give a
// wrong derivative. So each inequality is first relaxed a little, which frees those that others
// imply. Curved ones are relaxed least: of all the multipliers, the derivative needs those that add
// the most curvature (Bonnans and Shapiro, Perturbation Analysis of Optimization Problems, §5.2).
#pragma once

#include "face_system.hpp"
#include "lifting.hpp"

namespace minmax {

class Face {
 public:
  // A first guess, from the sizes of the slacks and multipliers once K is equilibrated. The entries
  // of w from `primal` on are multipliers. `units` are those of FaceSystem, with 0 only for the
  // unknowns that cannot move.
  Face(const Lifting& lifting, Index primal, Jacobian& K, const Point& at, const Numbers& units);

  bool is_in_doubt() const { return is_in_doubt_; }
  // Corrects the guess until Newton's step confirms it. If that fails, the guess stands for good,
  // and it returns false.
  bool settle(Jacobian& K, const Point& at, const Numbers& units, const Numbers& slopes);
  // Takes the step from another point, on the same factors. Returns whether it confirms the face.
  bool holds_at(const Point& at) { return aim(at, 0, kInfinity) == held_ || has_failed_; }

  const Guess& held() const { return held_; }
  // The last step, in those units, and where it ends.
  const Numbers& step() const { return step_; }
  const Numbers& end() const { return end_; }
  double compliance(Index i) const { return system_->compliance(i); }

 private:
  double guess(const Point& at, const Numbers& units);
  bool is_curved(Index i) const;
  void factor(const Numbers& slopes);
  Guess aim(const Point& at, double relaxation, double negligible);

  const Lifting& lifting_;
  const Domain& box_;
  const Index primal_;
  Jacobian* K_ = nullptr;
  std::optional<FaceSystem> system_;
  Guess held_;
  // A distance divided by its `scale_` compares with a force multiplied by it, and with `size_`.
  Numbers scale_, units_, step_, end_;
  double size_ = 0, relaxation_ = 0;
  bool is_in_doubt_ = false, is_solved_ = false, has_failed_ = false;
};

}  // namespace minmax

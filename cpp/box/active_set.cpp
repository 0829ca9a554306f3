#include "active_set.hpp"

namespace minmax {
namespace {

// Writes the point, which may be outside the box, and the model's value there. Returns false if the
// guess contradicts the constraints, so that only the regularisation keeps the multipliers finite.
// `end` comes in as the point at which the cones are linearised.
bool step_on_guess(const Domain& box, LinearModel& model, const Point& from, const Guess& guess,
                   double tol, Point& end) {
  const Index n = box.size();
  Numbers step(n), force(n);
  std::copy_n(from.w.begin(), box.cones.first, end.w.begin());
  box.hold(guess, model.unit, end.value, end.w, model.D);
  for (Index i = 0; i < n; ++i) step[i] = end.w[i] - from.w[i];
  model.factor();
  model.multiply(step, end.value);
  for (Index i = 0; i < n; ++i) end.value[i] += from.value[i];
  // Each further solve is a proximal step, which removes most of the regularisation's error. With
  // no factors it costs as much as the first, so is left to the next Newton step if all goes well.
  double enough = kSettings.below_tolerance * tol;
  if (model.J->iteration_budget()) enough = std::max(enough, 10 * model.rtol() * from.residual);
  force = end.value;
  for (double earlier = kInfinity;;) {
    model.system.solve(force, step, model.rtol(), false);
    model.system.change(step, force);
    for (Index i = 0; i < n; ++i) {
      end.w[i] += step[i], end.value[i] += force[i];
      force[i] = model.D.diagonal[i] < kInfinity ? end.value[i] : 0;
    }
    box.cones.drop_held(model.D, true, force);
    const double left = length(force);
    if (!(left > enough)) return true;
    if (!(left < earlier / kSettings.refinement_gain)) {
      const Index d = model.first_multiplier;
      return distance(force.data() + d, nullptr, n - d) <=
             std::max(tol, kSettings.contradiction * from.residual);
    }
    earlier = left;
  }
}

}  // namespace

void active_set_step(const Domain& box, const Measure& measure, LinearModel& model,
                     const Point& from, Guess guess, double goal, double tol, Point& end) {
  end.w = from.w, end.value = from.value;
  for (double most_changes = kSettings.mendable_share * box.size() + 2;;) {
    const bool is_consistent = step_on_guess(box, model, from, guess, tol, end);
    const Guess next = box.guess_at(model.unit, end.w, end.value);
    Numbers move = end.w, change;
    box.pull_in(end.w);
    double changes = 0;
    bool is_clipped = false;
    for (Index i = 0; i < box.size(); ++i) {
      changes += next[i] != guess[i] && !box.is_fixed(i);
      is_clipped |= (move[i] = end.w[i] - move[i]) != 0;
    }
    if (is_clipped) {
      model.multiply(move, change);
      for (Index i = 0; i < box.size(); ++i) end.value[i] += change[i];
    }
    end.residual = is_consistent ? measure(box, end.w, end.value) : kInfinity;
    if (end.residual <= goal || changes == 0 || changes > most_changes) return;
    guess = next, most_changes = changes / 2;
  }
}

}  // namespace minmax

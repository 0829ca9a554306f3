#include "active_set.hpp"

namespace minmax {
namespace {

// Writes the point, which may be outside the box, and the model's value there. Returns false if the
// guess contradicts the constraints, so that only the regularisation keeps the multipliers finite.
bool step_on_guess(const Box& box, LinearModel& model, const Point& from, const Guess& guess,
                   double tol, Point& end) {
  const Index n = box.size();
  Numbers &held = model.blank_diagonal(box), step(n), force(n);
  end.w = from.w;
  for (Index i = 0; i < n; ++i) {
    if (guess[i] == 0) continue;
    held[i] = kInfinity;
    end.w[i] = guess[i] < 0 ? box.lower[i] : box.upper[i];
    step[i] = end.w[i] - from.w[i];
  }
  model.factor();
  model.multiply(step, end.value);
  for (Index i = 0; i < n; ++i) end.value[i] += from.value[i];
  // Each further solve is a proximal step, which removes most of the regularisation's error. With
  // no factors it costs as much as the first, so is left to the next Newton step if all goes well.
  double enough = kSettings.below_tolerance * tol;
  if (model.J->iteration_budget()) enough = std::max(enough, 10 * model.rtol() * from.residual);
  for (double earlier = kInfinity;;) {
    model.system.solve(end.value, step, model.rtol(), false);
    model.last_change(step, force);
    for (Index i = 0; i < n; ++i) {
      end.w[i] += step[i], end.value[i] += force[i];
      force[i] = held[i] < kInfinity ? end.value[i] : 0;
    }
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

Guess guess_at(const Box& box, const Numbers& unit, const Numbers& w, const Numbers& value) {
  Guess guess(w.size());
  for (size_t i = 0; i < w.size(); ++i) {
    const double pull = unit[i] * unit[i] * value[i];
    guess[i] = pull > w[i] - box.lower[i] ? -1 : pull < w[i] - box.upper[i];
  }
  return guess;
}

void active_set_step(const Box& box, const Measure& measure, LinearModel& model, const Point& from,
                     Guess guess, double goal, double tol, Point& end) {
  for (double most_changes = kSettings.mendable_share * box.size() + 2;;) {
    const bool is_consistent = step_on_guess(box, model, from, guess, tol, end);
    const Guess next = guess_at(box, model.unit, end.w, end.value);
    Numbers move(box.size()), change;
    double changes = 0;
    bool is_clipped = false;
    for (Index i = 0; i < box.size(); ++i) {
      changes += next[i] != guess[i] && !box.is_fixed(i);
      const double outside = end.w[i];
      move[i] = (end.w[i] = box.clip(i, outside)) - outside;
      is_clipped |= move[i] != 0;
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

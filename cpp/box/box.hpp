// Every constrained problem is reduced to a monotone operator G over a box, times some cones.
#pragma once

#include "../cones/second_order.hpp"

namespace minmax {

// Modelling tools write this for infinity. Such a bound is kept to, but gets no barrier.
inline constexpr double kHuge = 1e20;

// A point with G there. Its residual is the one that decides success.
struct Point {
  Numbers w, value;
  double residual = kInfinity;
  bool is_predicted = false;  // whether both come from a linear model, and so prove nothing
  double error = kInfinity;   // for a member, whose residual may be in other units, the user's
  Numbers F = {};             // the caller's own value, of which G has lost digits
};

// v − clip(v − force, lower, upper), in a form that a large v cannot round to 0.
inline double natural_error(double v, double force, double lower, double upper) {
  return std::min(std::max(force, v - upper), v - lower);
}

struct Box {
  Index size() const { return lower.size(); }
  bool is_fixed(Index i) const { return lower[i] == upper[i]; }
  // 1 for each unknown, but 0 for those that are fixed.
  Numbers movable() const {
    Numbers found(size());
    for (Index i = 0; i < size(); ++i) found[i] = !is_fixed(i);
    return found;
  }
  // The distance to the nearer bound.
  double room(Index i, double v) const { return std::min(v - lower[i], upper[i] - v); }
  double clip(Index i, double v) const { return std::min(std::max(v, lower[i]), upper[i]); }
  // v, moved to at least `margin` from each bound, or to the middle if that is nearer.
  double inside(Index i, double v, double margin) const {
    margin = std::min(margin, upper[i] / 2 - lower[i] / 2);
    return clip(i, std::min(std::max(v, lower[i] + margin), upper[i] - margin));
  }
  // v, moved far enough inside to be clear of a singularity of G on a bound.
  double clear_of_bounds(Index i, double v) const {
    return inside(i, v, kSettings.clearance * std::max(std::abs(v), 1.0));
  }
  // The shortest member of force + N(v), where N is the normal cone.
  double unresisted(Index i, double v, double force) const {
    if (v <= lower[i]) force = std::min(force, 0.0);
    return v >= upper[i] ? std::max(force, 0.0) : force;
  }

  Numbers lower, upper;
};

// A box whose last unknowns must also lie in cones. Its own bounds on those are the loosest that
// hold the cones, so `clip` does not project them.
struct Domain : Box {
  explicit Domain(Box box) : Box(std::move(box)) { cones.first = size(); }

  // The nearest point.
  void project(Numbers& w) const {
    for (Index i = 0; i < cones.first; ++i) w[i] = clip(i, w[i]);
    cones.project(w);
  }
  // Brings back the end of a Newton step, changing the cones' forces as little as it can.
  void pull_in(Numbers& w) const {
    for (Index i = 0; i < cones.first; ++i) w[i] = clip(i, w[i]);
    cones.pull_in(w);
  }
  // The shortest member of value + N(w).
  Numbers unresisted(const Numbers& w, const Numbers& value) const {
    Numbers result(size());
    for (Index i = 0; i < cones.first; ++i) result[i] = Box::unresisted(i, w[i], value[i]);
    cones.unresisted(w, value, result);
    return result;
  }

  // Where the projection of the gradient step w − unit²·value lies.
  Guess guess_at(const Numbers& unit, const Numbers& w, const Numbers& value) const {
    Guess guess(w.size());
    for (Index i = 0; i < cones.first; ++i) {
      const double pull = unit[i] * unit[i] * value[i];
      guess[i] = pull > w[i] - lower[i] ? -1 : pull < w[i] - upper[i];
    }
    cones.guess_at(unit, w, value, guess);
    return guess;
  }
  // Zeros, but infinity for the unknowns that the box fixes.
  void clear(Scaling& D) const {
    D.diagonal.resize(size()), D.spectra.resize(cones.count()), D.axes.resize(cones.members.size());
    for (Index i = 0; i < size(); ++i) D.diagonal[i] = is_fixed(i) ? kInfinity : 0;
  }
  // Moves w onto the face of `guess`, and writes the D with which a Newton step stays on it.
  void hold(const Guess& guess, const Numbers& unit, const Numbers& value, Numbers& w,
            Scaling& D) const {
    clear(D);
    for (Index i = 0; i < cones.first; ++i) {
      if (guess[i] != 0) D.diagonal[i] = kInfinity;
      if (D.diagonal[i] == kInfinity) w[i] = guess[i] < 0 ? lower[i] : upper[i];
    }
    cones.hold(guess, unit, value, w, D);
  }

  SecondOrderCones cones;
};

// The natural residual, with a weight on each distance from a bound and on each force. A ball
// counts as in the residual that decides success, and any other cone by its unresisted force.
struct Measure {
  double operator()(const Domain& box, const Numbers& w, const Numbers& G) const {
    const SecondOrderCones& cones = box.cones;
    const bool has_balls = cones.count() && cones.has_constant_heads;
    if (has_balls) cones.align(w, errors = G);
    const Numbers& value = has_balls ? errors : G;
    errors.resize(has_balls ? cones.first_tail() : w.size());
    for (Index i = 0; i < cones.first_tail(); ++i) {
      const double below = of_distance[i] * (w[i] - box.upper[i]);
      const double above = of_distance[i] * (w[i] - box.lower[i]);
      errors[i] = std::min(std::max(of_force[i] * value[i], below), above);
    }
    if (!has_balls) cones.unresisted(w, G, errors);
    const double residual = length(errors);
    return std::isnan(residual) ? kInfinity : residual;
  }

  Numbers of_distance, of_force;
  mutable Numbers errors = {};
};

}  // namespace minmax

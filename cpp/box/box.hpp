// Bounds on each unknown. Every constrained problem is reduced to a monotone operator G over a box.
#pragma once

#include "../factors/blocks.hpp"
#include "settings.hpp"

namespace minmax {

// Modelling tools write this for infinity. Such a bound is kept to, but gets no barrier.
inline constexpr double kHuge = 1e20;

// A point with G there. Its residual is the one that decides success.
struct Point {
  Numbers w, value;
  double residual = kInfinity;
  bool is_predicted = false;  // whether both come from a linear model, and so prove nothing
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

// The natural residual over a box, with a weight on each distance from a bound and on each force.
struct Measure {
  double operator()(const Box& box, const Numbers& w, const Numbers& value) const {
    errors.resize(w.size());
    for (size_t i = 0; i < w.size(); ++i) {
      const double below = of_distance[i] * (w[i] - box.upper[i]);
      const double above = of_distance[i] * (w[i] - box.lower[i]);
      errors[i] = std::min(std::max(of_force[i] * value[i], below), above);
    }
    const double residual = length(errors);
    return std::isnan(residual) ? kInfinity : residual;
  }

  Numbers of_distance, of_force;
  mutable Numbers errors = {};
};

}  // namespace minmax

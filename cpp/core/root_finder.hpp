// The one root-finder: λ with φ(λ) = ‖dz(λ)‖ − λ/(6ρ) = 0, by Newton's method inside a bracket.
//
// With r = 6ρ‖dz‖/λ and s = −d log‖dz‖/d log λ, which is in [0, 1] for a monotone J, Newton's
// method on ‖dz‖ᵖ − (λ/6ρ)ᵖ in the variable λᵖ is λ ← λ·(rᵖ(1 + s)/(1 + s·rᵖ))^(1/p).
#pragma once

#include "equation.hpp"

namespace minmax {

enum class NewtonVariable {
  kShift,         // p = 1: the paper's iteration on φ
  kShiftSquared,  // p = 2: the paper's iteration in η = λ², for a skew J
  kLogShift,      // p → 0: the slope stays in [−2, −1], so any start converges in a few steps
};

struct RootSearch {
  double weight;
  double start;
  double norm_J;         // any bound on ‖J‖₂, or infinity
  double largest_shift;  // √(6ρ‖F‖)
  NewtonVariable variable = NewtonVariable::kLogShift;
  int max_trials = 200;
};

// The secant estimate of s, for solvers that cannot afford its derivative.
struct SecantDecay {
  // Takes in a solve, and returns its length.
  double observe(double new_shift, double new_length) {
    if (length > 0 && new_length > 0 && std::abs(new_shift - shift) > 1e-12 * new_shift) {
      value = std::clamp(std::log(length / new_length) / std::log(new_shift / shift), 0.0, 1.0);
    }
    shift = new_shift;
    return length = new_length;
  }

  double value = 0.5, shift = 0, length = 0;
};

inline double newton_factor(NewtonVariable variable, double ratio, double decay) {
  switch (variable) {
    case NewtonVariable::kShift:
      return (1 + decay) / (1 / ratio + decay);
    case NewtonVariable::kShiftSquared:
      return std::sqrt((1 + decay) / (1 / (ratio * ratio) + decay));
    default:
      // Near the root the cheap form agrees with the power to first order.
      return std::abs(ratio - 1) < 0.01 ? (1 + decay) / (1 / ratio + decay)
                                        : std::pow(ratio, 1 / (1 + decay));
  }
}

// `length_at(λ)` solves with J + λI and returns ‖dz‖; `decay_at(λ)` returns s for that solve. The
// search ends at the last λ tried, once `is_close(|6ρ‖dz‖ − λ|·‖dz‖, ‖dz‖)` or rounding stops it.
template <class Length, class Decay, class IsClose>
double find_shift(const RootSearch& search, Length length_at, Decay decay_at, IsClose is_close) {
  // Newton's method in λ or λ² can creep up from far below, so bisection then takes turns with it.
  constexpr int kPatience = 24;
  // For any J, monotone or not, the root lies between those of λ(λ ± ‖J‖) = 6ρ‖F‖.
  const double bound = search.norm_J + search.largest_shift;
  double lower = search.largest_shift * (search.largest_shift / bound) / 2;
  double upper = 2 * std::min(bound, 1e300);
  lower = std::max(lower, kSmallestShift / 2);
  double shift = std::max(std::min(search.start, upper), lower), previous_error = kInfinity;
  for (int trial = 1;; ++trial) {
    const double length = length_at(shift);
    const double ratio = search.weight * length / shift, error = std::abs(ratio - 1);
    (ratio < 1 ? upper : lower) = shift;  // a singular J + λI, with NaN, counts as a long step
    const bool has_stalled = error < 1e-6 && error > previous_error / 2;
    if (error <= 4 * kEps || is_close(error * shift * length, length) || has_stalled ||
        upper - lower <= std::max(4 * kEps * upper, kSmallestShift) || trial == search.max_trials) {
      return shift;
    }
    double next = 0;
    if (ratio > 0 && ratio < kInfinity && (trial < kPatience || trial % 2 == 0)) {
      next = shift * newton_factor(search.variable, ratio, decay_at(shift));
      next = std::max(next, std::min(kSmallestShift, next > 0 ? kInfinity : 0));
    }
    const bool is_inside = next > lower && next < upper;
    previous_error = is_inside ? error : kInfinity;
    shift = is_inside ? next : std::sqrt(lower) * std::sqrt(upper);
  }
}

}  // namespace minmax

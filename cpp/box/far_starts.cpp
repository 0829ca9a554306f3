// A member's steps from far out on a power or an exponential. Newton's step there is too short: it
// leaves between 1/4 and 1/e of the error, however large that is.
#include "member.hpp"
#include "subproblem.hpp"

namespace minmax {

bool Member::has_fallen_slowly(double error, double error_before) const {
  const double share = error / error_before;
  return kSettings.slow_fall < share && share < kSettings.least_progress;
}

// Doubles the step to `end` for as long as that halves the error again, and leaves the last point
// in `found_`. The multipliers balance forces that are about to vanish, so they are dropped, but
// for those of nonlinear rows, which hold their curvature.
auto Member::lengthen(const Numbers& from, const Point& end, Phase phase) -> Result {
  end_ = end.w, found_ = end, after_search_ = phase;
  for (Index i = 0; i < primal_; ++i) end_[i] -= from[i];
  return try_longer_step();
}

auto Member::try_longer_step() -> Result {
  trial_.w.assign(found_.w.begin(), found_.w.begin() + dim_);
  trial_.w.resize(box_.size());
  for (Index i = 0; i < primal_; ++i) {
    trial_.w[i] = box_.clip(i, found_.w[i] + end_[i]);
    end_[i] *= 2;
  }
  return evaluate(trial_, &Member::judge_longer_step);
}

auto Member::judge_longer_step() -> Result {
  if (!(error_at(trial_) < kSettings.progress * error_at(found_))) return go_to(after_search_);
  std::swap(found_, trial_), is_lengthened_ = true;
  return error_at(found_) == 0 || found_.error <= options_.tol ? go_to(after_search_)
                                                               : try_longer_step();
}

double Member::error_at(const Point& point) const {
  if (point.residual == kInfinity) return kInfinity;
  return is_approaching_ ? units_.violation(point) : force_at(point);
}

// Unlike the residual, this goes on growing when a force that points at a distant bound does.
double Member::force_at(const Point& point) const {
  return length(box_.unresisted(point.w, point.value));
}

// A nonlinear row has no curvature while its multiplier is 0, and the multiplier that suits a
// distant point is useless near the set. So a start that breaks such rows is first projected onto
// their linear models, which hold the set, for as long as those models prove poor.
auto Member::approach_set() -> Result {
  is_approaching_ = entries_.empty() && units_.violation(current_) > options_.tol;
  return is_approaching_ ? linearise(current_, &Member::project_on_models) : begin_round();
}

// It is a proximal step with no force on z, whose shift outweighs DF and is outweighed by the rows.
auto Member::project_on_models() -> Result {
  if (!J_) return leave_approach();
  const auto [kappa, gain] = suggested_units();
  const double weight = std::max(kappa * gain / kSettings.soft, 1.0);
  rescale(kappa, weight);
  Numbers w = current_.w, value = current_.value;
  std::fill(w.begin() + primal_, w.end(), 0), std::fill_n(value.begin(), primal_, 0);
  SetVectors vectors{w.data(), value.data(), {}};
  const Request request{0, kSettings.soft * weight, 0, 0, kSettings.soft};
  if (!solve_in_box(box_, *J_, request, vectors).success) return leave_approach();
  trial_.w = std::move(vectors.step);
  std::fill(trial_.w.begin() + primal_, trial_.w.end(), 0);
  return evaluate(trial_, &Member::judge_projection);
}

auto Member::judge_projection() -> Result {
  const double share = error_at(trial_) / error_at(current_);
  if (!(kSettings.soft < share && share < kSettings.least_progress)) return leave_approach();
  return lengthen(current_.w, trial_, &Member::report_projection);
}

auto Member::report_projection() -> Result {
  current_ = found_, record_ = current_.residual;
  return report(current_, Event::kProjection, &Member::approach_set);
}

auto Member::leave_approach() -> Result {
  is_approaching_ = false;
  return begin_round();
}

// If Newton's method cannot take a single step for want of that curvature, each such row gets a
// multiplier that could balance F.
auto Member::give_rows_curvature() -> Result {
  const double force = units_.kappa() * distance(current_.F.data(), nullptr, primal_);
  for (Index i = primal_; i < dim_; ++i) {
    current_.w[i] += ((box_.lower[i] == 0) - (box_.upper[i] == 0)) * force;
  }
  has_run_ = is_warm_ = false, has_curvature_ = true;
  return evaluate(current_, &Member::begin_newton);
}

}  // namespace minmax

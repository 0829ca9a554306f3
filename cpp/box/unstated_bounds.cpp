// Bounds that the user has not stated, but which trial points suggest. If Newton's method fails,
// the problem with those bounds is solved too, and its solution is offered as one more trial.
#include "member.hpp"

namespace minmax {

void Member::note_bounds(const Point& trial) {
  const auto box = [&]() -> Box& {
    if (!domain_) domain_ = std::make_unique<FeasibleSet>(lifting_.set());
    return domain_->box;
  };
  // If F is NaN in an unknown that has changed sign, it may hold its logarithm or its root. Steps
  // that know nothing of this jam against 0, whereas the method does well with 0 for a bound.
  const bool is_undefined =
      trial.residual == kInfinity && !trial.F.empty() &&
      std::none_of(trial.F.begin(), trial.F.end(), [](double v) { return std::isinf(v); });
  for (Index i = 0; i < primal_ && is_undefined; ++i) {
    if (std::isnan(trial.F[i]) && trial.w[i] * current_.w[i] < 0) {
      (trial.w[i] < 0 ? box().lower : box().upper)[i] = 0;
    }
  }
  // A limit with more slack than its linear model predicts is not convex, as the lower one of
  // 0 ≤ ‖x‖² ≤ 1 is not. If it never acts, its multiplier does only harm.
  for (Index i = primal_; i < dim_ && trial.residual < kInfinity; ++i) {
    const double sign = (box_.lower[i] == 0) - (box_.upper[i] == 0);
    const double predicted = predicted_slacks_[i - primal_], excess = trial.value[i] - predicted;
    if (sign * current_.F[i] > 0 && sign * excess > kSettings.slow_fall * std::abs(predicted) &&
        std::abs(excess) > kSettings.slow_fall * std::abs(current_.value[i])) {
      box().lower[i] = box().upper[i] = 0;
    }
  }
}

auto Member::enter_domain() -> Result {
  inner_lifting_ = std::make_unique<Lifting>(std::move(*domain_));
  domain_.reset(), lifted_J_.reset(), J_ = nullptr;
  inner_options_ = options_;
  inner_options_.reports = inner_options_.finds_face = false;
  inner_options_.max_steps =
      std::min<Index>(options_.max_steps - steps_ - 1, kSettings.most_inner_steps);
  const Numbers z = units_.unscaled(current_.w);
  inner_ = std::make_unique<Member>(*inner_lifting_, inner_options_, z.data(), nullptr);
  inner_->blocks_ = blocks_;
  return go_to(&Member::solve_in_domain);
}

auto Member::solve_in_domain() -> Result {
  if (const Need need = inner_->next(); need != Need::kNothing) return need;
  trial_.w = units_.scaled(inner_->exported(inner_->best()).w);
  lifting_.unfold(trial_.w, Numbers(trial_.w).data(), nullptr);
  steps_ += inner_->steps();
  if (options_.reports) news_.assign(inner_->steps(), {Event::kTrial, current_.error});
  inner_.reset();
  return evaluate(trial_, &Member::leave_domain);
}

auto Member::leave_domain() -> Result {
  if (!is_progress(trial_)) return report(current_, Event::kTrial, &Member::follow_newton);
  move_to(trial_), has_anchor_ = false;
  return report(current_, Event::kInterior, &Member::begin_newton);
}

}  // namespace minmax

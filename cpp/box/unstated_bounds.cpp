// Bounds that the user has not stated. If F is NaN in an unknown that has changed sign, it may hold
// that unknown's logarithm or root. Steps that know nothing of this jam against 0, whereas the
// whole method does well with 0 for a bound. So if Newton's method fails, that problem is solved
// too, and its solution is offered as one more trial.
#include "member.hpp"

namespace minmax {

void Member::note_crossings(const Point& trial) {
  for (Index i = 0; i < primal_ && !trial.F.empty(); ++i) {
    if (!(std::isnan(trial.F[i]) && trial.w[i] * current_.w[i] < 0)) continue;
    if (!domain_) domain_ = std::make_unique<FeasibleSet>(lifting_.set());
    (trial.w[i] < 0 ? domain_->box.lower : domain_->box.upper)[i] = 0;
  }
}

auto Member::enter_domain() -> Result {
  inner_lifting_ = std::make_unique<Lifting>(std::move(*domain_));
  domain_.reset(), lifted_J_.reset(), J_ = nullptr;
  inner_options_ = options_;
  inner_options_.reports = inner_options_.finds_face = false;
  inner_options_.max_steps = options_.reports ? kSettings.most_unreported_steps
                                              : std::min(options_.max_steps - steps_ - 1,
                                                         Index(kSettings.most_unreported_steps));
  const Numbers z = rows_.unscaled(current_.w);
  inner_ = std::make_unique<Member>(*inner_lifting_, inner_options_, z.data(), nullptr);
  inner_->blocks_ = blocks_;
  return go_to(&Member::solve_in_domain);
}

auto Member::solve_in_domain() -> Result {
  if (const Need need = inner_->next(); need != Need::kNothing) return need;
  trial_.w = rows_.scaled(inner_->exported(inner_->best()).w);
  lifting_.unfold(trial_.w, Numbers(trial_.w).data(), nullptr);
  inner_.reset();
  return evaluate(trial_, &Member::leave_domain);
}

auto Member::leave_domain() -> Result {
  if (!is_progress(trial_)) return report(current_, Event::kTrial, &Member::follow_newton);
  move_to(trial_), has_anchor_ = false;
  return report(current_, Event::kInterior, &Member::begin_newton);
}

}  // namespace minmax

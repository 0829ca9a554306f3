// A member's last phase: relative accuracy beside singular bounds, and the face of its solution.
// Its points are folded.
#include "member.hpp"

namespace minmax {

void Member::finish(Numbers w, Numbers F, double residual) {
  best_.w = units_.scaled(std::move(w)), best_.F = std::move(F);
  units_.judge(best_);
  best_.residual = best_.error = residual, phase_ = &Member::begin_finish;
  news_.clear();  // of a breakdown
}

auto Member::begin_finish() -> Result {
  if (!(best_.residual < kInfinity)) return go_to(&Member::rest);
  const double residual = best_.error;
  if (units_.kappa() != 1) {
    units_.choose(1, 1, {&best_});
    if (J_) J_ = &units_.scaled(*lifted_J_);
  }
  // The projection's multipliers are the ones for which the residual vouches.
  Numbers step;
  if (lifting_.projection())
    best_.w = lifting_.lifted(best_.w.data(), best_.F.data(), nullptr, step);
  lifting_.fold(best_.w, best_.w.data(), nullptr);
  if (lifting_.projection() || box_.cones.count()) units_.judge(best_);
  best_.residual = best_.error = residual;
  if (!options_.may_be_singular) return end_logarithms();
  const double near =
      options_.finds_face ? kSettings.near_for_derivative : kSettings.near_singularity;
  const Logarithms::Settings settings{options_.tol, primal_, near, options_.hides_zero,
                                      options_.has_exact_jacobian};
  logarithms_ = std::make_unique<Logarithms>(lifting_, settings, best_,
                                             model_ == Model::kAffine ? linearised_.w : Numbers());
  return run_logarithms();
}

auto Member::run_logarithms() -> Result {
  logarithms_->use(J_);
  const Logarithms::Need need = logarithms_->next();
  Point& trial = logarithms_->trial();
  if (need == Logarithms::Need::kNothing) return end_logarithms();
  if (need == Logarithms::Need::kValue) return evaluate(trial, &Member::run_logarithms);
  if (need == Logarithms::Need::kProbe) {
    awaiting_ = &trial;
    return ask(Need::kValue, trial.w, &Member::run_logarithms);
  }
  model_ = Model::kCurved;
  return linearise(trial, &Member::run_logarithms);
}

auto Member::end_logarithms() -> Result {
  if (logarithms_) singular_ = logarithms_->singular();
  const Face* face = logarithms_ ? logarithms_->face() : nullptr;
  if (face) best_ = logarithms_->point(), held_ = face->held();
  is_finished_ = best_.residual <= options_.tol && (face || singular_.empty());
  logarithms_.reset(), point_ = &best_;
  for (const Index i : singular_) best_.value[i] = 0;  // so that these bounds get no multiplier
  if (options_.finds_face && best_.residual <= options_.tol && !face) {
    if (!J_) return linearise(best_, &Member::find_face);
    point_ = &best_, keep_jacobian();
    return find_face();
  }
  on_face_ = best_.w;
  return report_finish();
}

auto Member::find_face() -> Result {
  on_face_ = best_.w;
  if (J_ && singular_.empty()) {
    const Numbers units = lifting_.folded_box().movable();
    Face face(lifting_, primal_, *J_, best_, units);
    // An earlier Jacobian is good enough to show that there is no doubt, but not to remove one.
    if (face.is_in_doubt() && !std::exchange(is_jacobian_final_, true)) {
      return linearise(best_, &Member::find_face);
    }
    if (face.is_in_doubt() && face.settle(*J_, best_, units, {})) {
      std::copy(face.end().begin() + primal_, face.end().end(), on_face_.begin() + primal_);
    }
    held_ = face.held();
  } else {
    held_ = lifting_.folded_box().guess_at(Numbers(box_.size(), 1), best_.w, best_.value);
  }
  return report_finish();
}

auto Member::report_finish() -> Result {
  if (singular_.empty() || !options_.reports) return go_to(&Member::rest);
  return report(best_, is_finished_ ? Event::kRefined : Event::kUnrefined, &Member::rest);
}

void Member::write_face(double* w) const {
  const Index n = on_face_.size();
  double *is_held = std::copy_n(units_.unscaled(on_face_).begin(), n, w),
         *is_singular = is_held + n;
  for (Index i = 0; i < n; ++i) {
    is_held[i] = held_[i] != 0 || box_.is_fixed(i);
    if (is_held[i] && i >= primal_) w[i] = 0;
  }
  std::fill_n(is_singular, dim_, 0);
  for (const Index i : singular_) is_held[i] = 0, is_singular[i] = 1;
}

}  // namespace minmax

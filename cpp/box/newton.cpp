// BoxNewton's bookkeeping, and its steps on the active set.
#include "newton.hpp"

namespace minmax {

BoxNewton::BoxNewton(const Domain& box, const Measure& measure, Settings settings, Point start,
                     Jacobian& J)
    : box_(box),
      measure_(measure),
      settings_(settings),
      model_(box, J, settings.first_multiplier),
      on_active_set_(start),
      best_(std::move(start)) {}

auto BoxNewton::next() -> Need {
  for (;;) {
    if (const Result need = (this->*phase_)()) return *need;
  }
}

auto BoxNewton::go_to(Phase phase) -> Result {
  phase_ = phase;
  return {};
}

// `trial_` holds the linear model's value, which serves if G is affine.
auto BoxNewton::evaluate(Phase phase) -> Result {
  phase_ = phase;
  predicted_ = trial_.value;
  trial_.is_predicted = settings_.unchecked_steps > 0;
  if (!(length(trial_.w) < kInfinity)) {
    trial_.residual = kInfinity;
    return {};
  }
  if (!trial_.is_predicted) return Need::kValue;
  trial_.residual = measure_(box_, trial_.w, trial_.value);
  return {};
}

auto BoxNewton::linearise(const Point& at, Phase phase) -> Result {
  phase_ = phase;
  point_ = linearised_at_ = &at;
  return settings_.unchecked_steps > 0 || is_model_exact_ ? Result() : Need::kJacobian;
}

auto BoxNewton::report(Point& iterate, Kind kind, Phase phase) -> Result {
  const Measure* recorded = iterate.is_predicted ? settings_.recorded : nullptr;
  steps_.push_back(
      {kind, recorded ? (*recorded)(box_, iterate.w, iterate.value) : iterate.residual});
  point_ = &iterate;
  phase_ = phase;
  const bool is_last = iterate.residual <= settings_.tol || phase == &BoxNewton::rest;
  settings_.unchecked_steps = is_last ? 0 : std::max(settings_.unchecked_steps - 1, 0);
  if (iterate.is_predicted && settings_.unchecked_steps == 0) {
    unconfirmed_ = &iterate, after_confirming_ = phase, trial_ = iterate;
    return evaluate(&BoxNewton::confirm);
  }
  if (iterate.residual < best_.residual) best_ = iterate;
  return settings_.unchecked_steps > 0 ? Result() : Need::kReport;
}

auto BoxNewton::confirm() -> Result {
  if (best_.is_predicted || trial_.residual < best_.residual) best_ = trial_;
  *unconfirmed_ = trial_;
  steps_.back().residual = trial_.residual;
  phase_ = trial_.residual < kInfinity ? after_confirming_ : &BoxNewton::rest;
  return trial_.residual < kInfinity ? Need::kReport : Result();
}

auto BoxNewton::finish() -> Result {
  if (settings_.unchecked_steps == 0 || steps_.empty()) return go_to(&BoxNewton::rest);
  const Kind kind = steps_.back().kind;
  steps_.pop_back();
  return report(best_, kind, &BoxNewton::rest);
}

auto BoxNewton::stall() -> Result {
  has_stalled_ = true;
  return finish();
}

// Between two bounds the barrier adds about force/width to the diagonal. If that outweighs J, it is
// included. Otherwise a narrow box can get a huge unit, and the unknowns coupled to it tiny ones.
void BoxNewton::equilibrate(const Point& at) {
  Numbers diagonal = box_.cones.curvatures(at.w, at.value);
  Numbers& unit = model_.unit = equilibrium(*model_.J, diagonal);
  double push = 0;
  const Numbers force = box_.unresisted(at.w, at.value);
  for (Index i = 0; i < box_.size(); ++i) push = std::max(push, unit[i] * std::abs(force[i]));
  bool is_narrow = false;
  for (Index i = 0; i < box_.size(); ++i) {
    const double width = box_.upper[i] - box_.lower[i];
    if (!(width > 0 && width < push * unit[i])) continue;
    is_narrow = true, diagonal.resize(box_.size());
    diagonal[i] += push / unit[i] / width;
  }
  if (is_narrow) unit = equilibrium(*model_.J, diagonal, unit);
}

void BoxNewton::predict_trial(const Point& from) {
  Numbers move = trial_.w;
  for (size_t i = 0; i < move.size(); ++i) move[i] -= from.w[i];
  model_.multiply(move, trial_.value);
  for (size_t i = 0; i < move.size(); ++i) trial_.value[i] += from.value[i];
}

// From a cold start, a guess at the active set is hopeless if G is flat in a bounded unknown.
auto BoxNewton::begin() -> Result {
  equilibrate(on_active_set_);
  if (settings_.is_warm || model_.J->iteration_budget()) return continue_on_active_set();
  Numbers curvatures = box_.cones.curvatures(on_active_set_.w, on_active_set_.value);
  for (Index i = 0; i < settings_.first_multiplier; ++i) {
    if (!curvatures.empty() && curvatures[i] > 0) continue;
    const bool is_bounded = box_.lower[i] > -kHuge || box_.upper[i] < kHuge;
    if (is_bounded && !box_.is_fixed(i) && model_.J->diagonal()[i] == 0) return enter_interior();
  }
  return continue_on_active_set();
}

auto BoxNewton::try_active_set(const Point& from, Guess guess) -> Result {
  origin_ = &from;
  const double goal = std::max(kSettings.progress * from.residual, settings_.tol);
  active_set_step(box_, measure_, model_, from, std::move(guess), goal, settings_.tol, trial_);
  if (trial_.residual == kInfinity) return go_to(&BoxNewton::judge_active_set);
  return evaluate(&BoxNewton::judge_active_set);
}

bool BoxNewton::is_at_rounding() {
  if (trial_.is_predicted || trial_.residual <= settings_.tol) return false;
  if (trial_.residual == kInfinity) return false;
  if (!(measure_(box_, trial_.w, predicted_) <= kSettings.mostly_noise * trial_.residual))
    return false;
  double errors = 0, terms = 0;
  for (Index i = 0; i < box_.size(); ++i) {
    errors += std::pow((trial_.value[i] - predicted_[i]) * model_.unit[i], 2);
    terms += std::pow(trial_.w[i] / model_.unit[i], 2);
  }
  return std::sqrt(errors) < kSettings.rounding_error * std::sqrt(terms) &&
         ++steps_at_rounding_ >= kSettings.most_steps_at_rounding;
}

auto BoxNewton::judge_active_set() -> Result {
  if (is_at_rounding()) return stall();
  if (trial_.residual <= std::max(kSettings.progress * origin_->residual, settings_.tol)) {
    std::swap(on_active_set_, trial_);
    return report(on_active_set_, Kind::kActiveSet, &BoxNewton::linearise_on_active_set);
  }
  if (!barrier_) {
    if (!steps_.empty()) equilibrate(on_active_set_);
    return enter_interior();
  }
  if (interior_.residual <= settings_.tol)
    return report(interior_, Kind::kInterior, &BoxNewton::end_interior_step);
  if (linearised_at_ == &interior_) return start_interior_step();
  return linearise(interior_, &BoxNewton::start_interior_step);
}

auto BoxNewton::linearise_on_active_set() -> Result {
  if (on_active_set_.residual <= settings_.tol) return finish();
  is_model_exact_ = false;
  return linearise(on_active_set_, &BoxNewton::continue_on_active_set);
}

auto BoxNewton::continue_on_active_set() -> Result {
  const Point& from = on_active_set_;
  return try_active_set(from, box_.guess_at(model_.unit, from.w, from.value));
}

}  // namespace minmax

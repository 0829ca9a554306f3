// BoxNewton's interior-point steps: the start, the line search, and the test for a stall.
#include "newton.hpp"

namespace minmax {

// Beside a bound where J is infinite, as a logarithm's is, its units are far too small.
auto BoxNewton::enter_interior() -> Result {
  barrier_.emplace(box_, model_);
  interior_ = trial_ = on_active_set_;
  const Index own = std::min(settings_.first_multiplier, box_.cones.first);
  for (Index i = 0; i < own && settings_.unchecked_steps == 0; ++i) {
    trial_.w[i] = box_.clear_of_bounds(i, trial_.w[i]);
  }
  if (trial_.w == interior_.w) return aim_at_first_point();
  predict_trial(interior_);
  return evaluate(&BoxNewton::judge_singularity);
}

auto BoxNewton::judge_singularity() -> Result {
  const auto change = [&](const Numbers& value) {
    return distance(value.data(), interior_.value.data(), box_.size());
  };
  if (!(change(predicted_) > kSettings.overstatement * change(trial_.value)))
    return aim_at_first_point();
  std::swap(interior_, trial_);
  return linearise(interior_, &BoxNewton::leave_singularity);
}

auto BoxNewton::leave_singularity() -> Result {
  equilibrate(interior_);
  return aim_at_first_point();
}

auto BoxNewton::aim_at_first_point() -> Result {
  barrier_->first_point(interior_, first_point_);
  length_ = 1;
  return try_first_point();
}

// It is the first on the way at which G is not far from its linear model.
auto BoxNewton::try_first_point() -> Result {
  if (length_ <= kSettings.shortest_step) return finish();
  for (Index i = 0; i < box_.size(); ++i) {
    trial_.w[i] = box_.clip(i, (1 - length_) * interior_.w[i] + length_ * first_point_[i]);
  }
  predict_trial(interior_);
  return evaluate(&BoxNewton::judge_first_point);
}

auto BoxNewton::judge_first_point() -> Result {
  Numbers error(box_.size());
  for (Index i = 0; i < box_.size(); ++i) {
    error[i] = trial_.value[i] - predicted_[i];
    predicted_[i] -= interior_.value[i];
  }
  const double miss = model_.scaled_length(error), change = model_.scaled_length(predicted_);
  if (!(trial_.residual < kInfinity &&
        miss <= kSettings.first_miss * (change + model_.scaled_length(interior_.value)))) {
    length_ /= 4;
    return go_to(&BoxNewton::try_first_point);
  }
  is_model_exact_ = miss <= kSettings.exact_model * change;
  std::swap(interior_, trial_);
  barrier_->start_at(interior_);
  return linearise(interior_, &BoxNewton::consider_active_set);
}

// A step on the active set ends a solve with exact zeros.
auto BoxNewton::consider_active_set() -> Result {
  const bool is_new = barrier_->is_settled() && barrier_->guess() != tried_;
  if (!is_new && interior_.residual > settings_.tol) return start_interior_step();
  return try_active_set(interior_, tried_ = barrier_->guess());
}

auto BoxNewton::start_interior_step() -> Result {
  do {
    direction_ = &barrier_->direction(interior_.value, centring_);
  } while (!model_.system.is_usable() && !model_.J->iteration_budget() &&
           model_.regularisation.raise());
  length_ = direction_->length;
  return try_interior_step();
}

auto BoxNewton::try_interior_step() -> Result {
  if (!(length_ > kSettings.shortest_step * direction_->length)) return finish();
  for (Index i = 0; i < box_.size(); ++i) {
    trial_.w[i] = box_.clip(i, interior_.w[i] + length_ * direction_->w[i]);
    trial_.value[i] = interior_.value[i] + length_ * direction_->change[i];
  }
  return evaluate(&BoxNewton::judge_interior_step);
}

// The step is the longest over which the model holds, or the slope along dw stays low.
auto BoxNewton::judge_interior_step() -> Result {
  const double negligible =
      std::max(settings_.tol, kSettings.products_at_rounding * trial_.residual);
  if (!(barrier_->own_residual() > negligible) && is_at_rounding()) return stall();
  const Direction& d = *direction_;
  bool is_sound = trial_.residual < kInfinity;
  if (is_sound && settings_.unchecked_steps == 0) {
    Numbers& error = predicted_;
    for (Index i = 0; i < box_.size(); ++i) error[i] = trial_.value[i] - predicted_[i];
    is_sound =
        dot(error, d.w) <= -(1 - length_ + kSettings.overshoot) * dot(d.force, d.w) ||
        model_.system.scaled_length(error) <= length_ / 2 * model_.system.scaled_length(d.force);
    is_model_exact_ = model_.scaled_length(error) <=
                      kSettings.exact_model * length_ * model_.scaled_length(d.change);
  }
  if (!is_sound) {
    length_ /= 2;
    return go_to(&BoxNewton::try_interior_step);
  }
  barrier_->advance(length_, trial_);
  // Beside a singular bound every cut of the products unbalances G anew. So once they are small
  // enough they are held, for as long as that helps.
  const bool helps = centring_ < 1 || trial_.residual <= kSettings.progress * interior_.residual;
  short_steps_ = d.length < kSettings.short_step ? short_steps_ + 1 : 0;
  if (helps && barrier_->own_residual() <= settings_.tol / 2) {
    centring_ = 1;
  } else if (length_ < d.length) {
    centring_ = kSettings.cautious_centring;
  } else if (short_steps_ >= kSettings.most_short_steps) {
    centring_ = kSettings.inflation, short_steps_ = 0;
  } else {
    centring_ = 0;
  }
  model_.regularisation.observe(d.w, model_.unit, barrier_->total_product());
  std::swap(interior_, trial_);
  if (interior_.residual <= settings_.tol)
    return linearise(interior_, &BoxNewton::consider_active_set);
  return report(interior_, Kind::kInterior, &BoxNewton::end_interior_step);
}

auto BoxNewton::end_interior_step() -> Result {
  if (interior_.residual <= settings_.tol) return finish();
  steps_since_progress_ = has_progressed() ? 0 : steps_since_progress_ + 1;
  const bool is_at_end = interior_.is_predicted && barrier_->own_residual() <= settings_.tol / 2;
  if (steps_since_progress_ >= (is_at_end ? kSettings.patience_at_end : kSettings.patience))
    return stall();
  return linearise(interior_, &BoxNewton::consider_active_set);
}

// The imbalance and the residual count by themselves, since the products may have to grow first.
bool BoxNewton::has_progressed() {
  const auto has_halved = [](double now, double& last) {
    return now < last / 2 && (last = now, true);
  };
  const double imbalance = barrier_->imbalance(interior_.value);
  const bool is_nearer =
      has_halved(std::sqrt(barrier_->mean_product()) + imbalance, last_remoteness_);
  const bool is_better = has_halved(interior_.residual, last_residual_);
  const bool is_more_balanced = imbalance > settings_.tol && has_halved(imbalance, last_imbalance_);
  return is_nearer || is_better || is_more_balanced;
}

}  // namespace minmax

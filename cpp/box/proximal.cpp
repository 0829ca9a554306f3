// A member's watchdog, and its proximal steps, after Solodov and Svaiter (1999).
//
// With a the anchor, each step solves 0 ∈ G(w) + 6ρ‖w − a‖(w − a) + N(w) roughly. For any n in the
// normal cone N(w), every solution lies in the half-space ⟨G(w) + n, · − w⟩ ≤ 0. So projecting a
// onto that, and then onto the box, never moves it away from one, whether the box is bounded or
// not.
#include "member.hpp"
#include "subproblem.hpp"

namespace minmax {

bool Member::is_progress(const Point& point) const {
  return point.residual <= std::max(kSettings.least_progress * record_, units_.aim(options_.tol));
}

// A saturating F is often a little smaller very far away, and the way back is long. So a move of k
// times the current point's size must also divide the residual by (1 + k)².
void Member::offer(const Point& trial) {
  const double moved = distance(trial.w.data(), current_.w.data(), primal_);
  const double k = model_ == Model::kAffine ? 0 : moved / units_.size_at(current_.w);
  if (!is_progress(trial) || trial.residual > record_ / (1 + k) / (1 + k)) return;
  move_to(trial);
  has_anchor_ = false;
}

// The natural residual does not show a huge force that points at a distant bound, so that is astray
// too.
bool Member::is_astray(const Point& point) const {
  if (model_ == Model::kAffine || point.error <= options_.tol) return false;
  const double allowed = kSettings.farthest * std::max(record_ / point.residual, 1.0);
  const double moved = distance(point.w.data(), current_.w.data(), primal_);
  const double change = first_slope_ * distance(point.w.data(), current_.w.data(), box_.size());
  return moved > allowed * units_.size_at(current_.w) ||
         length(point.value) > allowed * (length(current_.value) + change);
}

// The typical length is only a guess at the distance over which F changes by its own size. It is
// put to the test once, on the way to the first point that seems astray: if F changes little and
// evenly there, the guess was too short.
auto Member::probe_the_way(const Point& point) -> Result {
  trial_.w = current_.w;
  for (Index i = 0; i < primal_; ++i) {
    trial_.w[i] = box_.clip(i, current_.w[i] + (point.w[i] - current_.w[i]) / kSettings.farthest);
  }
  return evaluate(trial_, &Member::judge_the_way);
}

auto Member::judge_the_way() -> Result {
  const auto change = [&](const Point& at) {
    return distance(at.F.data(), current_.F.data(), primal_);
  };
  const double most = std::min(kSettings.slow_fall * distance(current_.F.data(), nullptr, primal_),
                               kSettings.soft * change(newton_->point()));
  is_length_known_ = true;
  if (trial_.residual < kInfinity && change(trial_) < most) {
    units_.lengthen_to(distance(trial_.w.data(), current_.w.data(), primal_));
  }
  return report_newton_step();
}

bool Member::move_to(const Point& point) {
  const bool has_progressed = is_progress(point);
  if (has_progressed) record_ = point.residual;
  current_ = point;
  return has_progressed;
}

// A larger ρ would keep every step shorter than the point's size.
void Member::limit_rho(const Point& point) {
  const double size =
      units_.size_at(point.w) + distance(point.w.data() + primal_, nullptr, box_.size() - primal_);
  const Numbers ones(box_.size(), 1);
  const double error = Measure{ones, ones}(box_, point.w, point.value);
  rho_ = std::max(std::min(rho_, error / size / size / 6), 1 / kSettings.rho_limit);
}

// The paper's subproblem at the anchor, where G is `value`. It leaves its end in `end_`.
Outcome Member::solve_at_anchor(const Numbers& value) {
  SetVectors vectors{anchor_.data(), value.data(), {}};
  const Outcome outcome =
      solve_in_box(box_, *J_, {6 * rho_, 0, 0, 0, kSettings.proximal_rtol}, vectors);
  end_ = std::move(vectors.step);
  return outcome;
}

// G + n, with the normal vector n that best solves the proximal equation, and 6ρ‖w − a‖(w − a).
void Member::terms_at(const Point& point, Numbers& force, Numbers& pull) const {
  const double weight = 6 * rho_ * distance(point.w.data(), anchor_.data(), box_.size());
  force = point.value, pull.resize(box_.size());
  for (Index i = 0; i < box_.size(); ++i) force[i] += pull[i] = weight * (point.w[i] - anchor_[i]);
  force = box_.unresisted(point.w, force);
  for (Index i = 0; i < box_.size(); ++i) force[i] -= pull[i];
}

// The anchor follows a point that makes progress, and is otherwise projected.
auto Member::report_proximal_step(const Point& point, Phase phase) -> Result {
  if (move_to(point)) {
    anchor_ = current_.w;
    return report(current_, Event::kDamped, phase);
  }
  Numbers normal, pull;
  terms_at(current_, normal, pull);
  if (const double size = length(normal); size > 0) {
    double height = 0;
    for (Index i = 0; i < box_.size(); ++i)
      height += (normal[i] /= size) * (anchor_[i] - current_.w[i]);
    for (Index i = 0; i < box_.size(); ++i) anchor_[i] -= std::max(height, 0.0) * normal[i];
    box_.project(anchor_);
  }
  return report(current_, Event::kExtragradient, phase);
}

// If F is affine, Newton's method can only have been stopped by rounding or by having no solution
// to find, and each of these steps costs as much as its whole run.
auto Member::begin_damped_steps() -> Result {
  if (!std::exchange(has_anchor_, true)) anchor_ = current_.w, limit_rho(current_);
  goal_ = kSettings.damped_progress * record_;
  damped_steps_left_ =
      std::max<Index>(patience_, model_ == Model::kAffine ? 1 : kSettings.damped_steps);
  if (!options_.is_affine) model_ = Model::kCurved;
  return linearise(current_, &Member::take_damped_step);
}

// G at the anchor is predicted from the current point, since a projection can throw the anchor's
// stiff components far off.
auto Member::take_damped_step() -> Result {
  if (!J_) return break_down(Event::kJacobianNotFinite);
  origin_ = found_ = current_;
  Numbers offset = anchor_, predicted(box_.size());
  for (Index i = 0; i < box_.size(); ++i) offset[i] -= origin_.w[i];
  if (length(offset) > 0) J_->multiply(offset.data(), predicted.data());
  for (Index i = 0; i < box_.size(); ++i) predicted[i] += origin_.value[i];
  shift_ = solve_at_anchor(predicted).shift;
  flat_ = -kSettings.flat_slope * slope_at(origin_);
  length_ = too_long_ = 1, too_short_ = 0, trials_ = 0;
  trial_.w = end_;
  return evaluate(trial_, &Member::judge_damped_step);
}

// That of the proximal equation along the step. It increases, because G is monotone.
double Member::slope_at(const Point& point) const {
  double slope = 0;
  for (Index i = 0; i < box_.size(); ++i) {
    slope += (point.value[i] + shift_ * (point.w[i] - anchor_[i])) * (end_[i] - origin_.w[i]);
  }
  return slope;
}

// The search is for a flat slope. It bisects log t, since a step can be too long by many decades.
auto Member::judge_damped_step() -> Result {
  const double slope = trial_.residual < kInfinity ? slope_at(trial_) : kInfinity;
  const bool is_too_long = !(slope <= flat_ && slope > -kInfinity);
  if (is_too_long) too_long_ = length_;
  if (!is_too_long) too_short_ = length_, std::swap(found_, trial_);
  const bool is_flat = !is_too_long && (length_ == 1 || slope >= -flat_);
  length_ = too_short_ > 0 ? std::sqrt(too_short_ * too_long_) : too_long_ * too_long_ / 2;
  if (is_flat || !(flat_ > 0 && length_ > 0) || ++trials_ > kSettings.most_trials) {
    if (!has_fallen_slowly(force_at(found_), force_at(origin_))) return report_damped_step();
    return lengthen(origin_.w, found_, &Member::report_damped_step);
  }
  for (Index i = 0; i < box_.size(); ++i) {
    trial_.w[i] = box_.clip(i, origin_.w[i] + length_ * (end_[i] - origin_.w[i]));
  }
  return evaluate(trial_, &Member::judge_damped_step);
}

auto Member::report_damped_step() -> Result {
  return report_proximal_step(found_, &Member::end_damped_step);
}

// They end once they gain a digit, diverge, or contradict monotonicity.
auto Member::end_damped_step() -> Result {
  const double factor = kSettings.rho_factor, limit = kSettings.rho_limit;
  // The slope does not show that a nonlinear row with no multiplier has been overshot.
  const bool was_long =
      too_short_ < 1 / factor ||
      units_.violation(current_) > factor * std::max(units_.violation(origin_), best_.error);
  rho_ = std::clamp(was_long ? rho_ * factor : rho_ / factor, 1 / limit, limit);
  Numbers &move = origin_.w, &change = origin_.value;
  for (Index i = 0; i < box_.size(); ++i) move[i] -= current_.w[i], change[i] -= current_.value[i];
  if (--damped_steps_left_ > 0 && record_ > goal_ &&
      current_.residual <= kSettings.divergence * record_ &&
      dot(move, change) >= -kSettings.negative_cosine * length(move) * length(change)) {
    return linearise(current_, &Member::take_damped_step);
  }
  if (record_ < round_record_) return begin_round();
  origin_.w = anchor_;
  return evaluate(origin_, &Member::begin_extragradient_step);
}

// The paper's step at the anchor, with ρ raised on one Jacobian until it is accurate. The
// convergence argument rests on this step alone.
auto Member::begin_extragradient_step() -> Result {
  if (origin_.residual == kInfinity) origin_ = current_, anchor_ = current_.w;
  limit_rho(origin_);
  return linearise(origin_, &Member::try_extragradient_step);
}

auto Member::try_extragradient_step() -> Result {
  if (!J_) return break_down(Event::kJacobianNotFinite);
  is_step_solved_ = solve_at_anchor(origin_.value).success;
  trial_ = origin_;
  if (!is_step_solved_) return go_to(&Member::judge_extragradient_step);
  trial_.w = end_;
  return evaluate(trial_, &Member::judge_extragradient_step);
}

auto Member::judge_extragradient_step() -> Result {
  if (trial_.residual < kInfinity) {
    Numbers error, pull;
    terms_at(trial_, error, pull);
    for (Index i = 0; i < box_.size(); ++i) error[i] += pull[i];
    if (length(error) < kSettings.proximal_error * length(pull) || is_progress(trial_)) {
      return report_proximal_step(trial_, &Member::end_round);
    }
  }
  const double step = distance(end_.data(), anchor_.data(), box_.size());
  const double rounding = std::numeric_limits<double>::epsilon() * length(anchor_);
  if (rho_ > kSettings.rho_limit || (is_step_solved_ && step <= rounding)) {
    if (!is_step_solved_) return break_down(Event::kSubproblemFailed);
    return break_down(trial_.residual < kInfinity ? Event::kModelFailed : Event::kNoFiniteStep);
  }
  rho_ *= kSettings.rho_factor;
  return go_to(&Member::try_extragradient_step);
}

auto Member::end_round() -> Result {
  if (record_ == round_record_) {
    patience_ = std::min<Index>(patience_ * kSettings.patience_factor, options_.max_steps);
  }
  return begin_round();
}

}  // namespace minmax

// A member's questions to its caller, its start, and its runs of Newton's method.
#include "member.hpp"

namespace minmax {

Member::Member(const Lifting& lifting, const Options& options, const double* z0,
               const double* entries)
    : lifting_(lifting),
      options_(options),
      box_(lifting.box()),
      dim_(lifting.dim()),
      primal_(dim_ - options.nonlinear_rows),
      units_(lifting, options.nonlinear_rows),
      entries_(entries, entries ? entries + lifting.set().entries() : nullptr),
      is_warm_(entries || distance(z0, nullptr, dim_) > 0),
      model_(options.is_affine ? Model::kAffine : Model::kUntested) {
  Numbers& w = current_.w = entries ? Numbers(z0, z0 + dim_) : lifting.first_point(z0);
  for (Index i = 0; i < dim_; ++i) w[i] = box_.clip(i, w[i]);
  w.resize(box_.size());
}

auto Member::next() -> Need {
  if (need_ == Need::kReport) news_.clear();
  for (;;) {
    if (const Result need = (this->*phase_)()) return need_ = *need;
  }
}

auto Member::go_to(Phase phase) -> Result {
  phase_ = phase;
  return {};
}

auto Member::ask(Need need, const Numbers& w, Phase phase) -> Result {
  phase_ = phase;
  asked_ = units_.are_users() ? &w : &(question_ = units_.unscaled(w));
  return need;
}

auto Member::evaluate(Point& point, Phase phase) -> Result {
  awaiting_ = &point, after_answer_ = phase;
  point.residual = point.error = kInfinity, point.is_predicted = false;
  if (!(length(point.w) < kInfinity)) return go_to(phase);
  return ask(Need::kValue, point.w, &Member::check_value);
}

void Member::take_value(const double* F) {
  if (inner_) return inner_->take_value(F);
  Point& point = *awaiting_;
  if (need_ == Need::kSecondValue) {
    Point again = point;
    again.F.assign(F, F + dim_);
    units_.judge(again);
    point.residual = std::max(point.residual, again.residual);
    point.error = std::max(point.error, again.error);
    return;
  }
  if (best_.w.empty()) {
    Numbers step, z = point.w;
    point.w = lifting_.lifted(z.data(), F, entries_.empty() ? nullptr : entries_.data(), step);
    lifting_.unfold(point.w, z.data(), step.empty() ? nullptr : step.data());
  }
  point.F.assign(F, F + dim_);
  if (phase_ == &Member::check_value) units_.judge(point);  // a probe needs only F
}

auto Member::check_value() -> Result {
  if (J_ && !is_approaching_ && units_.have_left_model(linearised_, *awaiting_)) {
    awaiting_->residual = awaiting_->error = kInfinity;
  }
  if (!(options_.is_noisy && awaiting_->error <= options_.tol)) return go_to(after_answer_);
  return ask(Need::kSecondValue, awaiting_->w, after_answer_);
}

auto Member::linearise(const Point& point, Phase phase) -> Result {
  point_ = &point, after_answer_ = phase;
  if (J_ && (model_ == Model::kAffine || point.w == linearised_.w)) {
    keep_jacobian();
    return go_to(phase);
  }
  linearised_.w = point.w, linearised_.F = point.F;
  return ask(Need::kJacobian, point.w, &Member::check_jacobian);
}

// J may be infinite on a bound, as the slope of a root is. Its value just inside then serves.
auto Member::check_jacobian() -> Result {
  if (J_ || !move_off_bounds(linearised_.w, kSettings.jacobian_clearance)) {
    return go_to(after_answer_);
  }
  model_ = Model::kCurved;
  return ask(Need::kJacobian, linearised_.w, after_answer_);
}

bool Member::move_off_bounds(Numbers& w, double share) const {
  bool has_moved = false;
  for (Index i = 0; i < primal_; ++i) {
    if (box_.is_fixed(i) || (box_.lower[i] < w[i] && w[i] < box_.upper[i])) continue;
    w[i] = box_.inside(i, w[i], share * std::max(std::abs(w[i]), 1.0));
    has_moved = true;
  }
  return has_moved;
}

void Member::take_dense_jacobian(const double* J) {
  dense_.assign(J, J + dim_ * dim_);
  const Block whole = Block::dense({dense_.data(), dim_, dim_, dim_, 1}, 0, 0, 1, 0);
  BlockMatrix matrix;
  matrix.size = dim_, matrix.blocks = {whole};
  take_jacobian(&matrix);
}

void Member::take_jacobian(const BlockMatrix* J) {
  J_ = nullptr;
  if (J) blocks_ = *J;
  if (inner_) return inner_->take_jacobian(J);
  if (J) lift_jacobian(false);
}

void Member::lift_jacobian(bool is_unchanged) {
  if (inner_) return inner_->keep_jacobian();
  const bool is_folded = Index(point_->w.size()) < box_.size();
  if (is_unchanged && J_ && !is_folded) return;
  lifted_J_ = is_folded ? lifting_.folded_jacobian(point_->w, blocks_, lifted_J_.get())
                        : lifting_.jacobian(blocks_, lifted_J_.get());
  J_ = lifted_J_->gain() < kInfinity ? &units_.scaled(*lifted_J_) : nullptr;
}

Point Member::exported(Point point) const {
  point.residual = point.error;
  if (units_.are_users() && !box_.cones.count()) return point;
  point.w = units_.unscaled(std::move(point.w));
  lifting_.fold(point.w, point.w.data(), nullptr);
  lifting_.evaluate(point.w, point.F.data(), point.value);
  for (const Index i : singular_) point.value[i] = 0;
  return point;
}

auto Member::report(const Point& point, Event event, Phase phase) -> Result {
  point_ = &point, phase_ = phase;
  steps_ += event != Event::kStart && event < Event::kStalled;
  const bool is_solved = point.error <= options_.tol;
  if (is_solved || point.residual < best_.residual || best_.w.empty()) best_ = point;
  if (!options_.reports) {
    const bool is_over = is_solved || steps_ >= options_.max_steps;
    return go_to(is_over ? &Member::begin_finish : phase);
  }
  news_.push_back({event, point.error});
  return Need::kReport;
}

auto Member::break_down(Event event) -> Result {
  news_.push_back({event, kInfinity});
  return go_to(&Member::rest);
}

auto Member::begin() -> Result {
  if (!lifting_.set().has_evident_conflict()) return evaluate(current_, &Member::judge_start);
  current_.F.resize(dim_), current_.value.resize(box_.size());
  return report(current_, Event::kStart, &Member::rest);
}

auto Member::judge_start() -> Result {
  if (current_.residual == kInfinity) return move_start_inside();
  const bool may_hide = options_.hides_zero && current_.error > options_.tol;
  return units_.has_rows() || may_hide ? linearise(current_, &Member::report_start)
                                       : report_start();
}

// F may be infinite on a bound, so the start gets one more try a little way inside.
auto Member::move_start_inside() -> Result {
  if (!std::exchange(has_moved_inside_, true) && move_off_bounds(current_.w, kSettings.clearance)) {
    return evaluate(current_, &Member::judge_start);
  }
  return report(current_, Event::kStart, &Member::rest);
}

auto Member::report_start() -> Result {
  // If F hides that it is infinite at 0, its slope there still shows it.
  const double steepest = length(current_.F) / kSettings.least_unit;
  for (Index i = 0; i < primal_ && J_ && options_.hides_zero && !has_moved_inside_; ++i) {
    const bool is_on_zero = current_.w[i] == 0 && box_.room(i, 0) == 0 && !box_.is_fixed(i);
    if (is_on_zero && J_->diagonal()[i] > steepest) return move_start_inside();
  }
  if (units_.has_rows() && J_) {  // they are judged by their gradients too
    const double before = current_.error;
    suggested_units();
    units_.judge(current_);
    current_.residual = current_.error = std::max(current_.error, before);
  }
  record_ = current_.residual;
  return report(current_, Event::kStart, &Member::approach_set);
}

auto Member::begin_round() -> Result {
  round_record_ = record_;
  return options_.takes_newton_steps ? begin_newton() : begin_damped_steps();
}

auto Member::begin_newton() -> Result { return linearise(current_, &Member::launch_newton); }

auto Member::launch_newton() -> Result {
  if (!J_) return break_down(Event::kJacobianNotFinite);
  // The anchor's distance from the solutions is measured in these units, so they wait for progress.
  if ((!has_anchor_ || anchor_ == current_.w) && rescalings_ < kSettings.most_rescalings) {
    const double kappa = suggested_units().first;
    if (kappa != units_.kappa() || units_.has_rows()) rescale(kappa, 1);
  }
  goal_ = kSettings.progress * record_, first_gain_ = lifted_J_->gain(), first_slope_ = J_->gain();
  const BoxNewton::Settings settings{units_.aim(options_.tol), primal_, is_warm_ || has_run_, 0,
                                     units_.users_measure()};
  newton_ = std::make_unique<BoxNewton>(box_, units_.measure(), settings, current_, *J_);
  is_lengthened_ = false, newton_steps_ = 0, best_of_run_.residual = kInfinity,
  is_unchecked_ = false;
  previous_z_ = current_.w, previous_force_ = options_.is_affine ? 0 : force_at(current_);
  strays_left_ = kSettings.strays * patience_;
  if (options_.is_affine) trust_model();
  return go_to(&Member::run_newton);
}

// A Jacobian that was taken beside a bound, for being infinite on it, says nothing of the units.
std::pair<double, double> Member::suggested_units() {
  const bool is_beside =
      model_ != Model::kAffine &&
      !std::equal(linearised_.w.begin(), linearised_.w.begin() + primal_, current_.w.begin());
  return units_.suggest(is_beside ? nullptr : lifted_J_.get(), current_);
}

void Member::rescale(double kappa, double gradients) {
  const double before = current_.residual;
  rho_ = std::clamp(rho_ * (kappa / units_.kappa()), 1 / kSettings.rho_limit, kSettings.rho_limit);
  // Multipliers that balanced far larger forces may be mostly a null vector of redundant rows.
  if (kappa > units_.kappa() && has_run_) std::fill(current_.w.begin() + dim_, current_.w.end(), 0);
  units_.choose(kappa, gradients, {&current_, &best_});
  J_ = &units_.scaled(*lifted_J_), anchor_ = current_.w, ++rescalings_;
  for (double* residual : {&record_, &round_record_}) *residual *= current_.residual / before;
}

// The first run takes its steps on the model alone, where values of F would add to their cost.
void Member::trust_model() {
  is_unchecked_ =
      !has_run_ && !options_.reports_every_step && J_->solve_cost() <= kSettings.largest_unchecked;
  if (is_unchecked_)
    newton_->trust_model(int(std::min<Index>(options_.max_steps - steps_, 1 << 30)));
}

auto Member::run_newton() -> Result {
  const BoxNewton::Need need = newton_->next();
  if (need == BoxNewton::Need::kValue) {
    Point& trial = newton_->trial();  // which holds the linear model's value
    if (!is_unchecked_) predicted_force_ = force_at(trial);
    predicted_slacks_.assign(trial.value.begin() + primal_, trial.value.begin() + dim_);
    return evaluate(trial, &Member::test_model);
  }
  if (need == BoxNewton::Need::kJacobian)
    return linearise(newton_->point(), &Member::pass_jacobian);
  if (need == BoxNewton::Need::kNothing) return end_newton();
  const Point& point = newton_->point();
  is_lengthened_ = false;
  if (model_ == Model::kCurved) {
    const double force = force_at(point), before = std::exchange(previous_force_, force);
    if (predicted_force_ < kSettings.slow_fall * force && has_fallen_slowly(force, before)) {
      return lengthen(previous_z_, point, &Member::report_newton_step);
    }
    if (!is_length_known_ && is_astray(point)) return probe_the_way(point);
  }
  return report_newton_step();
}

auto Member::report_newton_step() -> Result {
  const auto event_of = [](BoxNewton::Step step) {
    return step.kind == BoxNewton::Kind::kInterior ? Event::kInterior : Event::kActiveSet;
  };
  const std::vector<BoxNewton::Step>& steps = newton_->steps();
  for (; ++newton_steps_ < steps.size(); ++steps_) {
    const BoxNewton::Step step = steps[newton_steps_ - 1];
    if (options_.reports) news_.push_back({event_of(step), step.residual});
  }
  const Point& point = is_lengthened_ ? found_ : newton_->point();
  if (model_ == Model::kCurved) previous_z_ = point.w;
  const bool was_misled = is_unchecked_ && model_ == Model::kCurved;
  const Phase then = was_misled || is_lengthened_ ? &Member::end_newton : &Member::run_newton;
  if (point.error > options_.tol || options_.reports) {  // whose caller may lower the tolerance
    if (is_astray(point)) {
      is_lengthened_ = false, strays_left_ -= point.residual > record_;
      return report(current_, Event::kTrial, strays_left_ > 0 ? then : &Member::end_newton);
    }
    if (point.residual < best_of_run_.residual) best_of_run_ = point;
  }
  return report(point, event_of(steps.back()), then);
}

// The one test for an affine F: whether the first value after the first Jacobian agrees with the
// linear model. Every later value may still refute it, and only true values decide success. Steps
// go unchecked once all unknowns have moved, since F may be affine in one player alone.
auto Member::test_model() -> Result {
  phase_ = &Member::run_newton;
  const Point& trial = newton_->trial();
  note_bounds(trial);
  if (model_ == Model::kCurved || options_.is_affine) return {};
  Numbers move(box_.size()), change(box_.size());
  for (Index i = 0; i < dim_; ++i) move[i] = trial.w[i] - linearised_.w[i];
  if (distance(move.data(), nullptr, primal_) == 0) return {};
  const bool is_first = model_ == Model::kUntested;
  model_ = Model::kCurved;
  if (!(trial.residual < kInfinity) || J_->iteration_budget()) return {};
  move = units_.unscaled(move);
  lifted_J_->multiply(move.data(), change.data());
  const double size = distance(change.data(), nullptr, dim_);
  for (Index i = 0; i < dim_; ++i) change[i] += linearised_.F[i];
  const double error = distance(change.data(), trial.F.data(), dim_);
  if (error <= (is_first ? kSettings.affine_error : kSettings.exact_model) * size) {
    model_ = Model::kAffine;
    bool have_all_moved = !is_unchecked_ && error <= kSettings.affine_error * size;
    for (Index i = 0; i < primal_; ++i) have_all_moved &= move[i] != 0 || box_.is_fixed(i);
    const Index m = std::min(lifting_.set().dim_x, primal_);
    const double of_x = distance(move.data(), nullptr, m),
                 of_y = distance(move.data() + m, nullptr, primal_ - m);
    const bool have_both_moved =
        m == 0 || m == primal_ ||
        std::min(of_x, of_y) > kSettings.soft * kSettings.soft * (of_x + of_y);
    if (have_all_moved && have_both_moved) trust_model();
  }
  return {};
}

auto Member::pass_jacobian() -> Result {
  if (!J_) return end_newton();  // J need not be finite at a trial point
  // A run keeps the scaling with which it began, so one that has come down a steep slope ends.
  const bool is_stale = lifted_J_->gain() * kSettings.kappa_spread < first_gain_;
  if (is_stale && best_of_run_.residual <= goal_) return end_newton();
  newton_->use(*J_);
  return go_to(&Member::run_newton);
}

auto Member::end_newton() -> Result {
  const bool has_stalled = newton_->has_stalled();
  newton_.reset(), has_run_ = true;
  if (!(best_of_run_.residual < current_.residual)) best_of_run_ = current_;
  offer(best_of_run_);
  const bool is_lower = std::exchange(is_lengthened_, false) &&
                        force_at(found_) <= kSettings.progress * force_at(current_);
  if (is_lower && record_ > goal_) current_ = found_;
  if (is_lower || (is_unchecked_ && model_ == Model::kCurved)) return begin_newton();
  return has_stalled ? report(best_of_run_, Event::kStalled, &Member::follow_newton)
                     : follow_newton();
}

auto Member::follow_newton() -> Result {
  if (record_ <= goal_) return begin_newton();
  if (domain_) return enter_domain();
  if (units_.has_rows() && !has_curvature_) return give_rows_curvature();
  if (!options_.reports && model_ == Model::kAffine) return go_to(&Member::rest);
  return report(best_of_run_, Event::kStuck, &Member::begin_damped_steps);
}

}  // namespace minmax

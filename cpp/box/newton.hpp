// Newton's method for a monotone G over a box and cones: on the active set where that halves the
// residual, and from the interior elsewhere.
//
// It calls no function of the problem. It stops and says what it needs, so that one caller may be
// Python with a user's F, another the subproblem, and a third a whole batch that advances together.
#pragma once

#include "barrier.hpp"

namespace minmax {

class BoxNewton {
 public:
  enum class Need {
    kValue,     // fill in the value and the residual of `trial()`
    kJacobian,  // call `use` with the Jacobian at `point()`
    kReport,    // nothing: `point()` is a new iterate
    kNothing,   // the iteration has converged or stalled
  };
  enum class Kind { kActiveSet, kInterior };
  struct Step {
    Kind kind;
    double residual;
  };
  struct Settings {
    double tol;
    // G is affine in the unknowns from this one on, which are multipliers.
    Index first_multiplier;
    // The start may be near the solution.
    bool is_warm;
    // If G is affine, the most steps to take on its linear model before a value is asked for.
    int unchecked_steps = 0;
    // The measure by which such steps are recorded, if it is not their own.
    const Measure* recorded = nullptr;
  };

  // The box, the measure and each Jacobian must outlive their use.
  BoxNewton(const Domain& box, const Measure& measure, Settings settings, Point start, Jacobian& J);
  BoxNewton(const BoxNewton&) = delete;

  // Goes on until it needs something.
  Need next();

  Point& trial() { return trial_; }
  const Point& trial() const { return trial_; }
  const Point& point() const { return *point_; }
  void use(Jacobian& J) { model_.J = &J; }
  // Sets `unchecked_steps`, once G has proved to be affine.
  void trust_model(int steps) { settings_.unchecked_steps = steps; }
  const Point& best() const { return best_; }
  // The steps so far. Those that were not reported have the residual of the linear model.
  const std::vector<Step>& steps() const { return steps_; }
  // Whether it ended because rounding, or something else, kept its steps from making progress.
  bool has_stalled() const { return has_stalled_; }
  const StepSystem& system() const { return model_.system; }

 private:
  // Each phase returns what it needs, or nothing if the phase that it names can follow at once.
  using Result = std::optional<Need>;
  using Phase = Result (BoxNewton::*)();

  Result go_to(Phase phase);
  Result evaluate(Phase phase);
  Result linearise(const Point& at, Phase phase);
  Result report(Point& iterate, Kind kind, Phase phase);
  Result confirm();
  Result finish();
  Result stall();
  Result rest() { return Need::kNothing; }

  Result begin();
  Result try_active_set(const Point& from, Guess guess);
  Result judge_active_set();
  Result linearise_on_active_set();
  Result continue_on_active_set();

  // These are in interior.cpp.
  Result enter_interior();
  Result judge_singularity();
  Result leave_singularity();
  Result aim_at_first_point();
  Result try_first_point();
  Result judge_first_point();
  Result consider_active_set();
  Result start_interior_step();
  Result try_interior_step();
  Result judge_interior_step();
  Result end_interior_step();

  void equilibrate(const Point& at);
  bool is_at_rounding();
  bool has_progressed();
  void predict_trial(const Point& from);

  const Domain& box_;
  const Measure& measure_;
  Settings settings_;
  LinearModel model_;
  Phase phase_ = &BoxNewton::begin, after_confirming_ = nullptr;
  std::vector<Step> steps_;
  // The last iterate of each kind; the point that awaits its value; and the best so far.
  Point on_active_set_, interior_, trial_, best_;
  const Point *point_ = &best_, *linearised_at_ = &on_active_set_, *origin_ = &on_active_set_;
  Point* unconfirmed_ = nullptr;
  Numbers predicted_, first_point_;

  std::optional<Barrier> barrier_;
  const Direction* direction_ = nullptr;
  Guess tried_;
  double length_ = 1, centring_ = 0;
  // Each of these when it last halved.
  double last_remoteness_ = kInfinity, last_imbalance_ = kInfinity, last_residual_ = kInfinity;
  int steps_since_progress_ = 0, short_steps_ = 0, steps_at_rounding_ = 0;
  bool is_model_exact_ = false, has_stalled_ = false;
};

}  // namespace minmax

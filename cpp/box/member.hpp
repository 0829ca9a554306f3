// The default method for one constrained problem, which is a member of a batch or a batch of one.
// docs/algorithms-constraints.md has its pseudocode and the convergence argument.
//
// Runs of Newton's method make it fast. Their points are trials, as in the watchdog technique, and
// where they make no progress, proximal steps go on from the last point that did.
//
// Like BoxNewton, it calls no function of the problem, but stops and says what it needs.
#pragma once

#include "logarithms.hpp"
#include "newton.hpp"
#include "units.hpp"

namespace minmax {

class Member {
 public:
  enum class Need {
    kValue,        // call `take_value` with F at `z()`
    kSecondValue,  // the same, but F must make other errors than it did the first time
    kJacobian,     // call `take_jacobian` or `keep_jacobian`, for DF at `z()`
    kReport,       // nothing: `news()` has something to tell of `point()`
    kNothing,      // it has ended, and if it broke down, `news()` says how
  };
  enum class Event {
    // An iterate.
    kStart,
    kProjection,
    kActiveSet,
    kInterior,
    kTrial,  // a step of either kind that went astray, so the point is the current one
    kDamped,
    kExtragradient,
    // A run of Newton's method has ended: in a stall, or without halving the residual.
    kStalled,
    kStuck,
    // The last phase has found singular bounds, and has reached relative accuracy or has not.
    kRefined,
    kUnrefined,
    // A breakdown.
    kJacobianNotFinite,
    kNoFiniteStep,
    kSubproblemFailed,
    kModelFailed,
  };
  struct News {
    Event event;
    double residual;
  };
  struct Options {
    double tol;
    Index max_steps;
    // This many of the last entries of z are the multipliers of nonlinear rows.
    Index nonlinear_rows;
    bool is_affine;  // F is known to be
    bool is_noisy;   // F comes from differences, so a success needs a second value
    // A member that reports goes on for as long as its caller wants. Another ends where Newton's
    // method fails on an affine F, since the cause is then one that only its caller can find.
    bool reports;
    bool reports_every_step;  // so none is taken on a linear model alone
    bool takes_newton_steps;
    // For the last phase: whether it looks for singular bounds, two of Logarithms::Settings, and
    // whether it finds the face that a derivative needs.
    bool may_be_singular, hides_zero, has_exact_jacobian, finds_face;
  };

  // `entries` are the multipliers of an earlier result, or null. The lifting and the options must
  // outlive the member.
  Member(const Lifting& lifting, const Options& options, const double* z0, const double* entries);
  Member(const Member&) = delete;

  // Goes on until it needs something.
  Need next();

  const double* z() const { return inner_ ? inner_->z() : asked_->data(); }
  void take_value(const double* F);
  // J is null if it is not finite. Its memory must last until the next but one is taken.
  void take_jacobian(const BlockMatrix* J);
  // A row-major J, which it copies.
  void take_dense_jacobian(const double* J);
  // J is as it was.
  void keep_jacobian() { lift_jacobian(true); }

  // Turns a member that reports to its last phase, from a point in the user's units. Another member
  // turns to it by itself.
  void finish(Numbers w, Numbers F, double residual);

  // What has happened since the last report. Only the last of it need concern `point()`.
  const std::vector<News>& news() const { return news_; }
  // The last point that was reported, or at which a Jacobian was asked for.
  const Point& point() const { return *point_; }
  const Point& best() const { return best_; }
  // A point in the user's units, folded.
  Point exported(Point point) const;
  const Numbers& anchor() const { return anchor_; }
  double rho() const { return rho_; }
  Path path() const { return J_ ? J_->path() : Path::kLu; }
  Index steps() const { return steps_; }
  // Whether the best point is within tolerance, and relatively accurate beside singular bounds.
  bool is_finished() const { return is_finished_; }
  bool has_face() const { return !held_.empty(); }
  // Writes w, then 1 for each entry that a bound holds, and then 1 for each of z that is singular.
  void write_face(double* w) const;

 private:
  // Each phase returns what it needs, or nothing if the phase that it names can follow at once.
  using Result = std::optional<Need>;
  using Phase = Result (Member::*)();
  enum class Model { kUntested, kAffine, kCurved };

  Result go_to(Phase phase);
  Result ask(Need need, const Numbers& w, Phase phase);
  Result evaluate(Point& point, Phase phase);
  Result check_value();
  Result linearise(const Point& point, Phase phase);
  Result check_jacobian();
  Result report(const Point& point, Event event, Phase phase);
  Result break_down(Event event);
  Result rest() { return Need::kNothing; }
  void lift_jacobian(bool is_unchanged);
  bool move_off_bounds(Numbers& w, double share) const;

  Result begin();
  Result judge_start();
  Result move_start_inside();
  Result report_start();

  Result begin_round();
  Result begin_newton();
  Result launch_newton();
  Result run_newton();
  Result test_model();
  Result report_newton_step();
  Result pass_jacobian();
  Result end_newton();
  Result follow_newton();
  std::pair<double, double> suggested_units();
  void rescale(double kappa, double gradients);
  void trust_model();

  // The last phase is in finish.cpp.
  Result begin_finish();
  Result run_logarithms();
  Result end_logarithms();
  Result find_face();
  Result report_finish();

  // These are in far_starts.cpp.
  bool has_fallen_slowly(double error, double error_before) const;
  double error_at(const Point& point) const;
  double force_at(const Point& point) const;
  Result lengthen(const Numbers& from, const Point& end, Phase phase);
  Result try_longer_step();
  Result judge_longer_step();
  Result approach_set();
  Result project_on_models();
  Result judge_projection();
  Result report_projection();
  Result leave_approach();
  Result give_rows_curvature();

  // These are in unstated_bounds.cpp.
  void note_bounds(const Point& trial);
  Result enter_domain();
  Result solve_in_domain();
  Result leave_domain();

  // The watchdog, and the phases after it, are in proximal.cpp.
  bool is_progress(const Point& point) const;
  void offer(const Point& trial);
  bool move_to(const Point& point);

  bool is_astray(const Point& point) const;
  Result probe_the_way(const Point& point);
  Result judge_the_way();

  Result begin_damped_steps();
  Result take_damped_step();
  Result judge_damped_step();
  Result report_damped_step();
  Result end_damped_step();
  Result begin_extragradient_step();
  Result try_extragradient_step();
  Result judge_extragradient_step();
  Result end_round();
  Result report_proximal_step(const Point& point, Phase phase);
  Outcome solve_at_anchor(const Numbers& value);
  void limit_rho(const Point& point);
  double slope_at(const Point& point) const;
  void terms_at(const Point& point, Numbers& force, Numbers& pull) const;

  const Lifting& lifting_;
  const Options& options_;
  const Domain& box_;
  // The number of unknowns that F takes, and of those that are not multipliers.
  const Index dim_, primal_;
  Units units_;
  Numbers entries_;
  bool is_warm_, has_moved_inside_ = false;

  // Where it is, what it has asked its caller, and what it has to tell.
  Phase phase_ = &Member::begin, after_answer_ = nullptr, after_search_ = nullptr;
  Need need_ = Need::kNothing;
  const Numbers* asked_ = nullptr;
  Numbers question_;
  Point* awaiting_ = nullptr;
  const Point* point_ = &current_;
  std::vector<News> news_;
  Index steps_ = 0;

  // The Jacobian, or null if it was not finite; what it was made from; and where.
  Jacobian* J_ = nullptr;
  std::unique_ptr<Jacobian> lifted_J_;
  BlockMatrix blocks_;
  Numbers dense_;
  Point linearised_;
  Model model_;

  // The run of Newton's method that is under way, and what earlier runs have shown.
  std::unique_ptr<BoxNewton> newton_;
  size_t newton_steps_ = 0;
  bool is_unchecked_ = false, has_run_ = false, has_curvature_ = false, is_length_known_ = false;
  Point best_of_run_;
  Numbers previous_z_, predicted_slacks_;
  double previous_force_ = 0, predicted_force_ = 0, first_gain_ = 0, first_slope_ = 0;
  Index strays_left_ = 0, rescalings_ = 0;

  // `record_` is the residual of the last point that made progress, and `goal_` what the steps
  // that are under way aim at.
  Point current_, best_;
  double record_ = kInfinity, round_record_ = kInfinity, goal_ = 0;
  Index patience_ = 1, damped_steps_left_ = 0;

  // The proximal steps' anchor and weight; and one step's start, end and search.
  Numbers anchor_, end_;
  double rho_ = kSettings.rho_limit, shift_ = 0;
  bool has_anchor_ = false, is_step_solved_ = false, is_lengthened_ = false,
       is_approaching_ = false;
  Point origin_, trial_, found_;
  double length_ = 1, too_short_ = 0, too_long_ = 1, flat_ = 0;
  int trials_ = 0;

  // The set with the bounds that F has shown itself to need, and the member that solves in it.
  std::unique_ptr<FeasibleSet> domain_;
  std::unique_ptr<Lifting> inner_lifting_;
  Options inner_options_;
  std::unique_ptr<Member> inner_;

  // The last phase.
  std::unique_ptr<Logarithms> logarithms_;
  std::vector<Index> singular_;
  Guess held_;
  Numbers on_face_;  // the best w, with the multipliers that its face needs
  bool is_finished_ = false, is_jacobian_final_ = false;
};

}  // namespace minmax

// The settings of the constrained solver. None of them depends on the units of a problem.
#pragma once

namespace minmax {

struct SolverSettings {
  // The supervisor.

  // A point makes progress if it leaves this share of the residual of the last one that did.
  double least_progress = 0.9;
  // F counts as affine if it misses its linear model by this share of its change, which is
  // rounding.
  double affine_error = 1e-11;
  // If a linear solve reads more numbers than this, a value of F after each step costs nothing.
  double largest_unchecked = 1e6;
  // A point of a run is astray if it is more than this many times the current point's size away,
  // or has this many times its G, for each factor by which it divides the residual. A run ends at
  // so many such points that gain nothing, times the patience.
  double farthest = 1e3;
  int strays = 3;
  // The most steps that are spent on the problem with bounds that the user has not stated.
  int most_inner_steps = 100;
  // A step that leaves more than this share of the residual, and yet makes progress, may be too
  // short.
  double slow_fall = 0.1;
  // A projection onto the linear models of nonlinear rows gives way to them by about this share.
  double soft = 1e-2;
  // A trial point may break a nonlinear row by this many times the terms of its linear model.
  double row_miss = 10;
  // The units stay as they are while they are within this factor of those that suit the problem.
  // The convergence argument needs them to settle, so they change only so many times.
  double kappa_spread = 1e3;
  int most_rescalings = 200;
  // A problem's typical length is this many times that of a gradient step from its start.
  double sizes_per_step = 10;
  // No problem is taken to have a unit of length below this, so a shorter step shows a singularity.
  double least_unit = 1e-20;
  // How far inside, beside its size, an unknown moves if J is infinite on its bound.
  double jacobian_clearance = 1e-9;

  // Proximal steps. Their settings are those of the method without constraints.

  // Damped steps hand back to Newton's method at this share of the residual, or after this many.
  // A round without progress multiplies that count, once it has caught up, by the last number.
  double damped_progress = 0.1;
  int damped_steps = 64, patience_factor = 8;
  // They also end when the residual has grown by this factor, or the cosine between a step and
  // the change in G is this far below 0.
  double divergence = 1e8, negative_cosine = 1e-2;
  // The strong Wolfe condition: a slope is flat at this share of its first size.
  double flat_slope = 0.3;
  int most_trials = 30;
  // The errors allowed in a subproblem and in the proximal equation, as shares of 6ρ‖dw‖². The
  // convergence argument needs the first below the second, and that below 1.
  double proximal_rtol = 0.4, proximal_error = 0.9;
  // ρ changes by this factor at a time, and stays between the limit and its reciprocal.
  double rho_factor = 4, rho_limit = 1e280;

  // Steps on the active set.

  // A step is kept if it leaves this share of the residual.
  double progress = 0.5;
  // Solves on the same factors are cheap, so they aim this far below the tolerance.
  double below_tolerance = 1e-4;
  // They go on while each divides the error by this. If they stop sooner, with more than the second
  // share of the residual left in the constraints, the guess contradicts those.
  double refinement_gain = 10, contradiction = 1e-3;
  // A guess that is wrong in more than this share of the unknowns is not worth correcting.
  double mendable_share = 0.1;

  // The first interior point.

  // An unknown that is this far from a bound, beside its size, is clear of a singularity there.
  double clearance = 0.01;
  // J is singular at a bound if it overstates the change of G on the way inside by this factor.
  double overstatement = 30;
  // The point may miss its linear model by this many times the model's own terms.
  double first_miss = 10;
  // A limit that is this many times further off than the first step reaches is ignored.
  double distant = 1e6;
  // No product of a gap and its dual starts above this many times their median.
  double widest_spread = 100;
  // The gaps and duals are at least this share of the size that the data lead one to expect. The
  // gaps are at least the second share of the duals, even if the step ends on most bounds.
  double of_expected = 0.3, of_duals = 0.01;
  // Between two near bounds the gaps cannot be that large, so the duals, which cancel, must be.
  // They err on the large side: products fall a hundredfold in one step, but take many to grow.
  double narrow_stiffness = 30;

  // Interior steps.

  // A step stops this share of the way short of the boundary, or less once it is nearly whole.
  double margin = 0.01, least_margin = 1e-4;
  // A step that is not nearly whole gets one of Gondzio's correctors, and one more for each so many
  // solves that its factors cost. Each aims at a step this much longer, with products within this
  // factor of their target.
  double nearly_whole = 0.97, corrector_cost = 5, further = 0.3, central = 10;
  int most_correctors = 3;
  // With curved cones, this many more correctors cancel the products' terms of second order. They
  // stop at one that leaves less than this share of the step's length.
  int curvature_correctors = 2;
  double kept_length = 0.9;
  // A ball's pair is beside its sphere once its scaling stretches one direction by this factor.
  double beside_sphere = 10;
  // The slope along a step may come back up to this share of its size at the start.
  double overshoot = 0.5;
  // A line search gives up at this share of its first length.
  double shortest_step = 1e-6;
  // After a step that G's curvature cut short, the next aims to keep this share of the products.
  double cautious_centring = 0.3;
  // The bounds keep cutting steps short if the start was small beside the solution. After several
  // such steps, the next aims at products that are this many times larger.
  double short_step = 0.3, inflation = 30;
  int most_short_steps = 3;
  // Only a step this long says which constraints are active.
  double long_step = 0.5;
  // A Jacobian is kept for the next step if it predicted the change of G this well.
  double exact_model = 1e-7;

  // Stalls.

  // Interior steps end when this many in a row have made no progress. If G is affine and the
  // products are already small enough, only rounding is left to wait for.
  int patience = 15, patience_at_end = 3;
  // A step is at rounding if its model leaves the first share of the residual, and G misses the
  // model by no more than the second share of its terms. A few are tried, since one may be lucky.
  double mostly_noise = 0.3, rounding_error = 1e-14;
  int most_steps_at_rounding = 4;
  // Rounding in large rows does not hold the barrier's products back, and they are errors in other
  // rows. So interior steps go on until the products are this share of the residual.
  double products_at_rounding = 1e-6;

  // Linear systems.

  // The residual allowed to a solve, relative to its right side; the next step mends the rest.
  // Coarse factors are allowed more, so that they last longer.
  double solve_rtol = 1e-5, coarse_solve_rtol = 1e-4;
  // The shifts of the equilibrated matrix. The square of the first is about what factors
  // without pivoting can bear, the least is rounding, and more than the most would shape any step.
  double first_shift = 2e-9, least_shift = 1e-16, most_shift = 1e-6, shift_stride = 10;
  // A shift must fall ahead of the gap, or the iterates reach the bounds while G is out of balance.
  double shift_of_gap = 0.003;

  // The face of a solution.

  // A constraint is in doubt if neither its slack nor its multiplier is this many times the largest
  // error in complementarity, or that many times the rounding of z.
  double doubt = 1e3, face_rounding = 2e-15;
  // An error of this share of z is what the last solve on an active set leaves.
  double exact_face = 1e-11;
  // Inequalities are relaxed by this share of z, or by that doubt if it is more, and curved ones by
  // the second share of that.
  double relaxation = 1e-5, of_curved = 1.0 / 16;
  // Corrections of a guess that go on for longer than this are taken to cycle.
  int most_faces = 10;

  // Bounds on which F is infinite.

  // Further than this from such a bound, the residual itself gives relative accuracy. A derivative
  // takes logarithms from the second distance, since GMRES needs that scaling.
  double near_singularity = 1e-6, near_for_derivative = 1e-4;
  // Below this distance a solution counts as having underflowed. A Jacobian is evaluated no nearer
  // than the second, since differentiation forms 1/r² on its way to 1/r.
  double least_distance = 1e-300, least_jacobian_distance = 1e-100;
  // The nearest probe is at this distance, or at this many times the spacing of the numbers there.
  double probe_distance = 1e-30, probe_spacings = 64;
  // This share of F is rounding. A singular F changes as much, or more, over the nearer stride.
  double probe_rounding = 1e-12, persistence = 0.9;
  // The power that stands for any larger one, such as that of an F that overflows.
  double largest_power = 8;
  // With no exact Jacobian, a slope is measured between r and this multiple of it.
  double slope_ratio = 1.01;
  // Steps aim this far inside in log r. Rounding then leaves F pushing towards the bound, where the
  // residual is r, and not away from it, where the residual is F's noise.
  double inward_margin = 1e-12;
  // The error in log r that is wanted, and the most that is accepted if rounding stops the
  // progress.
  double wanted_logarithm = 1e-10, accepted_logarithm = 1e-6;
  int most_logarithmic_steps = 40;

  // The subproblem.

  // Success allows this relative error, in the balance of forces and in the constraints. The solver
  // aims at the given share of what is allowed, and interior steps, which cost more, at the last.
  double allowed_error = 1e-13, aim = 0.02, interior_aim = 0.125;
  // The multipliers count among the forces, up to this many times the others. On an empty set they
  // would otherwise grow until they excused any residual.
  double largest_multipliers = 1e3;
  // Added to the equilibrated matrix at the multipliers, in case the active rows are dependent.
  double dual_regularisation = 1e-11;
  // The factors for one shift serve for another that changes dz by at most this share.
  double nearby = 0.1;
  // Limits on the work of each stage, after which the next and sturdier one takes over.
  int most_guesses = 15, most_restarts = 4, most_newton_steps = 200;
  // Continuation starts at most this many times above ρ, and comes down by the second factor.
  double largest_continuation = 1e30, continuation_stride = 10;
};

inline constexpr SolverSettings kSettings;

}  // namespace minmax

#include "subproblem.hpp"

#include <numeric>

#include "cubic_term.hpp"
#include "newton.hpp"

namespace minmax {
namespace {

// The Frobenius norm of J on its first `dim` unknowns. One product stands in for unknown entries.
double norm_within(Jacobian& J, Index dim) {
  if (dim == J.size() && !J.iteration_budget()) return J.gain() * std::sqrt(double(dim));
  Numbers weights(J.size()), result(J.size());
  std::fill_n(weights.begin(), dim, 1);
  J.column_squares(weights.data(), result.data());
  const double known = std::sqrt(std::accumulate(result.begin(), result.begin() + dim, 0.0));
  if (!J.iteration_budget()) return known;
  weights = irregular(dim, J.size());
  J.multiply(weights.data(), result.data());
  return std::max(distance(result.data(), nullptr, dim) / length(weights), known);
}

// The bounds on dz, rounded inward so that z + dz is in the box in floating point too.
Domain seen_from(Domain box, const double* z, Index dim) {
  for (Index i = 0; i < dim; ++i) {
    double lower = box.lower[i] - z[i], upper = box.upper[i] - z[i];
    if (z[i] + lower < box.lower[i]) lower = std::nextafter(lower, kInfinity);
    if (z[i] + upper > box.upper[i]) upper = std::nextafter(upper, -kInfinity);
    box.lower[i] = std::min(lower, upper), box.upper[i] = upper;
  }
  for (Index i = box.cones.first; i < dim; ++i) box.cones.apexes[i - box.cones.first] = -z[i];
  box.cones.has_constant_heads = dim <= box.cones.first;
  return box;
}

struct FirstShifts {
  double likely, largest;
};

class Subproblem {
 public:
  // The cubic term acts on the first `dim` unknowns. `origin` is z with multipliers of 0, and G and
  // J are the lifted operator and its Jacobian there. The tolerances of `request` are in units in
  // which F is 1/`scale` times as large.
  Subproblem(const Domain& domain, Index dim, const double* origin, const double* G, Jacobian& J,
             const Request& request, double scale, bool wants_exact_bounds)
      : J_(J),
        request_(request),
        d_(dim),
        n_(J.size()),
        box_(seen_from(domain, origin, d_)),
        at_origin_(G),
        scale_(scale),
        norm_z_(distance(origin, nullptr, d_)),
        norm_F_(distance(G, nullptr, d_)),
        norm_J_(norm_within(J, d_)),
        wants_exact_bounds_(wants_exact_bounds),
        measure_{Numbers(n_, 1), Numbers(n_, 1)},
        outcome_(J.path()),
        system_(box_.cones) {}

  const Box& box() const { return box_; }

  // `step` comes in as a guess.
  Outcome solve(Numbers& step, FirstShifts shifts) {
    point_.w = step;
    box_.pull_in(point_.w);
    if (norm_F_ + norm_J_ < kInfinity && !accept(point_, kSettings.aim) &&
        !try_active_sets(shifts.likely)) {
      take_interior_steps(shifts.largest);
    }
    if (!outcome_.success) accept(point_, 1);
    outcome_.iterations += system_.solves(), outcome_.factorizations += system_.factorizations();
    step = std::move(point_.w);
    return outcome_;
  }

 private:
  double step_length(const Numbers& v) const { return distance(v.data(), nullptr, d_); }
  double shift_for(double step) const {
    return request_.weight == 0 ? request_.shift : request_.weight * step;
  }

  // The lifted operator with J + shift·I. It is expanded about z, so that the rounding of z + dz
  // does not enter.
  void evaluate(Point& point, double shift) {
    const Numbers& v = point.w;
    Numbers& value = point.value;
    value.resize(n_);
    J_.multiply(v.data(), value.data());
    for (Index i = 0; i < d_; ++i) value[i] += at_origin_[i] + shift * v[i];
    for (Index i = d_; i < n_; ++i) value[i] += at_origin_[i];
  }

  // Returns the force that may be left unbalanced by a step of this length, and sets the measure
  // so that a distance of `allowed_error`·(‖z‖ + ‖dz‖) counts as much. So `kappa` loosens the
  // balance of forces, and never the constraints.
  double tolerance(const Numbers& v, double shift, double step, double kappa) {
    const double terms = norm_F_ + (norm_J_ + shift) * step;
    const double multipliers =
        distance(v.data() + d_, nullptr, std::max(box_.cones.first_tail(), d_) - d_);
    const double allowed = std::max(
        {kSettings.allowed_error *
             (terms + std::min(multipliers, kSettings.largest_multipliers * terms)),
         kappa * std::min(scale_ * step * step, norm_F_), request_.step_rtol * shift * step});
    const auto weight = [&](double size) {
      const double ratio = allowed / kSettings.allowed_error / size;
      return ratio > 0 ? std::min(ratio, 1e300) : 1;
    };
    const double reach = norm_z_ + step;
    std::fill_n(measure_.of_distance.begin(), d_, wants_exact_bounds_ ? 1e300 : weight(reach));
    std::fill(measure_.of_force.begin() + d_, measure_.of_force.end(), weight(reach));
    // The distance from a sphere is rounded as its radius is.
    for (Index i = std::max(box_.cones.first, d_); i < box_.cones.first_tail(); ++i)
      measure_.of_force[i] = weight(std::max(reach, at_origin_[i]));
    return allowed;
  }

  // Makes `point` the answer if its true residual is within `share` of the tolerance.
  bool accept(const Point& given, double share) {
    Point& point = candidate_;
    point.w = given.w;
    box_.pull_in(point.w);
    const double step = step_length(point.w), shift = shift_for(step);
    const double allowed = share * tolerance(point.w, shift, step, request_.kappa);
    evaluate(point, shift);
    outcome_.shift = shift, outcome_.residual_norm = measure_(box_, point.w, point.value);
    outcome_.success = outcome_.residual_norm <= allowed && allowed < kInfinity;
    if (outcome_.success) std::swap(point_, point);
    return outcome_.success;
  }

  // If z = 0 solves the subproblem, no rounded dz is accurate relative to ‖z‖ + ‖dz‖ but 0 itself.
  bool accept_it_or_no_step(const Point& point, double shift) {
    if (accept(point, 1)) return true;
    if (!((norm_J_ + shift) * step_length(point.w) <= kSettings.allowed_error * norm_F_))
      return false;
    Point still = point;
    std::fill_n(still.w.begin(), d_, 0);
    return accept(still, 1);
  }

  // The primal-dual active-set method from `point_`, with one factorisation for each guess. It
  // gives up when the corrections to the guess have twice failed to become fewer.
  bool try_active_sets(double shift) {
    Point point = point_;
    evaluate(point, shift);
    Numbers unit, slope(n_);
    Guess guess;
    Index fewest = n_ + 1;
    double scaled_for = 0;  // the shift at which `unit` was found
    for (int round = 0, setbacks = 0; round < kSettings.most_guesses && setbacks < 2; ++round) {
      if (!(std::abs(std::log10(shift / scaled_for)) < 1)) {
        Numbers shifts(n_);
        std::fill_n(shifts.begin(), d_, scaled_for = shift);
        unit = equilibrium(J_, shifts);
      }
      if (round == 0) guess = box_.guess_at(unit, point.w, point.value);
      if (!step_on_guess(unit, guess, shift, point)) return false;
      Guess next = box_.guess_at(unit, point.w, point.value);
      Index changes = 0;
      for (Index i = 0; i < n_; ++i) changes += next[i] != guess[i] && !box_.is_fixed(i);
      const bool is_setback = changes > 0 && changes >= fewest;
      const double better = next_shift(point.w, shift, slope);
      // Refinement keeps a multiplier in its cone, and so would hide that it has to leave it.
      const Index first = box_.cones.first;
      const bool are_cones_kept =
          std::equal(next.begin() + first, next.end(), guess.begin() + first);
      if (changes == 0 || (is_setback && are_cones_kept)) {
        if (std::abs(better - shift) * step_length(slope) <=
            kSettings.nearby * step_length(point.w))
          refine_on_guess(unit, guess, slope, shift, point);
        if (accept_it_or_no_step(point, shift)) return true;
        next = box_.guess_at(unit, point.w, point.value);
      }
      if (!(better > 0 && better < kInfinity)) return false;
      guess.swap(next);
      box_.pull_in(point.w);
      setbacks += is_setback, shift = better;
      // A wrong first guess at a cone misplaces all its members, so its count is no standard.
      if (changes > 0 && (are_cones_kept || round > 0)) fewest = std::min(fewest, changes);
    }
    return false;
  }

  // Newton's step at a fixed shift, with the unknowns of `guess` held on their bounds.
  bool step_on_guess(const Numbers& unit, const Guess& guess, double shift, Point& point) {
    Numbers& step = work_;
    box_.hold(guess, unit, point.value, point.w, D_);
    for (Index i = 0; i < n_; ++i) {
      const bool is_shifted = i < std::min(d_, box_.cones.first);
      D_.diagonal[i] += is_shifted ? shift : kSettings.dual_regularisation / (unit[i] * unit[i]);
    }
    for (Scaling::Spectrum& own : D_.spectra) {
      if (d_ == n_) own = {own.along + shift, own.against + shift, own.across + shift};
    }
    evaluate(point, shift);
    if (!system_.factor(J_, unit, D_)) return false;
    system_.solve(point.value, step, 1e-4, true);
    for (Index i = 0; i < n_; ++i) point.w[i] += step[i];
    evaluate(point, shift);
    return system_.is_usable();
  }

  // Newton's step on log λ, as in core/root_finder.hpp. `slope` gets the derivative of v in λ.
  double next_shift(const Numbers& v, double shift, Numbers& slope) {
    const double step = step_length(v);
    std::fill(slope.begin(), slope.end(), 0);
    if (request_.weight == 0 || step == 0) return shift;
    std::fill(std::copy_n(v.begin(), d_, work_.begin()), work_.end(), 0);
    system_.solve_roughly(work_, slope);
    const double decay = -dot(v.data(), slope.data(), d_) / step * (shift / step);
    return shift * std::pow(shift_for(step) / shift, 1 / (1 + std::clamp(decay, 0.0, 1.0)));
  }

  // The chord method on the current factors, for v and λ together, while it halves the error.
  void refine_on_guess(const Numbers& unit, const Guess& guess, const Numbers& slope, double shift,
                       Point& point) {
    const SecondOrderCones& cones = box_.cones;
    Numbers &step = work_, errors(n_), rest;
    const Numbers& force = cones.count() ? rest : point.value;
    for (double earlier = kInfinity;;) {
      if (cones.count()) {
        errors = point.w;
        cones.hold(guess, unit, point.value, point.w, D_);
        for (Index i = cones.first_tail(), j = 0; i < n_; ++i, ++j)
          point.value[cones.members[j]] += point.w[i] - errors[i];
        if (d_ == n_) evaluate(point, shift);  // the shift acts on the cones too
        cones.drop_held(D_, false, rest = point.value);
      }
      const double size = step_length(point.w), mismatch = shift_for(size) - shift;
      const double allowed = tolerance(point.w, shift, size, request_.kappa);
      for (Index i = 0; i < n_; ++i)
        errors[i] = D_.diagonal[i] < kInfinity ? measure_.of_force[i] * force[i] : 0;
      const double error = length(errors) + std::abs(mismatch) * size;
      if (error <= kSettings.aim * allowed || !(error < earlier / 2)) return;
      earlier = error;
      system_.solve_roughly(force, step);
      const auto growth = [&](const Numbers& change) {  // of 6ρ‖dz‖
        return size > 0 ? request_.weight * (dot(point.w.data(), change.data(), d_) / size) : 0;
      };
      const double change = (mismatch + growth(step)) / (1 - growth(slope));
      for (Index i = 0; i < n_; ++i) point.w[i] += step[i] + change * slope[i];
      evaluate(point, shift += change);
    }
  }

  // The tolerance is known only with the step, so BoxNewton may have to go on to a smaller one.
  // The first is for the longest step that is likely, and so can be met.
  void take_interior_steps(double shift) {
    double step = request_.weight > 0 ? shift / request_.weight : norm_F_ / shift;
    for (int pass = 0; pass < kSettings.most_restarts; ++pass) {
      const double tol = tolerance(point_.w, shift, step, 0) * kSettings.interior_aim;
      if (!run_newton(shift, tol) && pass > 0) return;
      step = step_length(point_.w);
      if (step > 0) shift = shift_for(step);
      if (accept_it_or_no_step(point_, shift) || try_active_sets(shift)) return;
    }
  }

  // Moves `point_`, and says whether its residual has halved. `first_shift` stands for λ at dz = 0.
  bool run_newton(double first_shift, double tol) {
    const auto judge = [&](Point& point) {
      evaluate(point, shift_for(step_length(point.w)));
      return point.residual = measure_(box_, point.w, point.value);
    };
    std::optional<WithCubicTerm> whole;
    const auto linearised = [&](const Numbers& v) -> Jacobian& {
      const double step = step_length(v);
      Numbers direction(d_);
      for (Index i = 0; i < d_ && step > 0 && request_.weight > 0; ++i) direction[i] = v[i] / step;
      return whole.emplace(J_, step > 0 ? shift_for(step) : first_shift, direction,
                           box_.cones.first);
    };
    const double before = judge(point_);
    BoxNewton newton(box_, measure_, {tol, d_, false}, point_, linearised(point_.w));
    using Need = BoxNewton::Need;
    for (Need need; int(newton.steps().size()) < kSettings.most_newton_steps &&
                    (need = newton.next()) != Need::kNothing;) {
      if (need == Need::kJacobian) newton.use(linearised(newton.point().w));
      if (need == Need::kValue) judge(newton.trial());
    }
    point_ = newton.best();
    outcome_.iterations += newton.system().solves();
    outcome_.factorizations += newton.system().factorizations();
    return point_.residual < before / 2;
  }

  Jacobian& J_;
  const Request request_;
  const Index d_, n_;
  const Domain box_;
  const double* const at_origin_;
  const double scale_, norm_z_, norm_F_, norm_J_;
  const bool wants_exact_bounds_;
  Measure measure_;
  Outcome outcome_;
  Point point_, candidate_;  // each w holds dz and the multipliers
  Numbers work_ = Numbers(n_);
  Scaling D_;
  StepSystem system_;
};

// λ if the step were the projected gradient's, with J = gain·I and with J = 0. Both are raised, if
// need be, so that the step reaches the set from a z outside it.
FirstShifts first_shifts(const Domain& domain, Index dim, const Numbers& origin, const Numbers& G,
                         const Request& request, double gain) {
  if (request.weight == 0) return {request.shift, request.shift};
  Numbers misses = domain.unresisted(origin, G);
  const double force = distance(misses.data(), nullptr, dim);
  for (Index i = 0; i < dim; ++i) misses[i] = origin[i] - domain.clip(i, origin[i]);
  const double largest = std::sqrt(request.weight) * std::sqrt(force);
  const double root =
      largest > 0 ? largest * (largest / (gain / 2 + std::hypot(gain / 2, largest))) : 0;
  const double least = std::max(request.weight * length(misses), 1e-300);
  return {std::max(request.shift > 0 ? request.shift : root, least), std::max(largest, least)};
}

// A start for balls, whose normal says nothing at a z deep inside. J + λI is near 1 in size.
Numbers projected_gradient_step(const Lifting& lifting, const double* z, const Numbers& F) {
  Numbers step, v = lifting.lifted(z, F.data(), nullptr, step);
  if (!lifting.box().cones.count()) step.clear();
  step.resize(F.size());
  lifting.unfold(v, z, step.data());
  std::copy(step.begin(), step.end(), v.begin());
  return v;
}

double typical_gain(const BlockMatrix& J) {
  double largest = J.product_gain;
  for (const Block& block : J.blocks) {
    block.for_each_term({0, J.size}, {0, J.size},
                        [&](Index, Index, double v) { largest = std::max(largest, std::abs(v)); });
  }
  return largest;
}

// The residual as a solve would report it, for the operator F + J·dz + λ·dz at z + dz.
double users_residual(const Lifting& lifting, Jacobian& scaled_J, double scale, double shift,
                      const SetVectors& vectors) {
  const Index d = lifting.dim();
  Numbers dz(vectors.step.begin(), vectors.step.begin() + d), w = vectors.step, value;
  Numbers force(scaled_J.size());
  dz.resize(force.size());
  scaled_J.multiply(dz.data(), force.data());
  for (Index i = 0; i < d; ++i) {
    force[i] = vectors.F[i] + force[i] / scale + shift * dz[i];
    w[i] += vectors.z[i];
  }
  lifting.evaluate(w, force.data(), value);
  return lifting.residual(w, force.data(), value);
}

}  // namespace

// The problem is scaled by a power of two, so that J + λI is as large as the unit rows beside it.
Outcome solve_in_set(const Lifting& lifting, const BlockMatrix& given, const Request& request,
                     SetVectors& vectors) {
  const Index d = lifting.dim();
  const double gain = typical_gain(given);
  Numbers F(vectors.F, vectors.F + d), origin(vectors.z, vectors.z + d), G;
  origin.resize(lifting.box().size());
  lifting.evaluate(origin, vectors.F, G);
  const auto [shift, largest] = first_shifts(lifting.box(), d, origin, G, request, gain);
  const double scale = std::ldexp(1.0, -std::clamp(std::ilogb(gain + shift), -1000, 1000));
  for (Index i = 0; i < d; ++i) G[i] = F[i] *= scale;
  const auto scale_multipliers = [&](double factor) {
    for (size_t i = d; i < vectors.step.size(); ++i) vectors.step[i] *= factor;
  };
  const BlockMatrix blocks = scaled(given, scale);
  const std::unique_ptr<Jacobian> J = lifting.jacobian(blocks, nullptr);
  Request own = request;
  own.weight *= scale, own.shift *= scale;
  if (!vectors.step.empty()) lifting.unfold(vectors.step, vectors.z, Numbers(vectors.step).data());
  scale_multipliers(scale);
  const auto solve = [&](const Request& asked, Numbers& step, FirstShifts shifts) {
    if (step.empty()) step = projected_gradient_step(lifting, vectors.z, F);
    return Subproblem(lifting.box(), d, origin.data(), G.data(), *J, asked, scale, false)
        .solve(step, shifts);
  };
  Outcome outcome = solve(own, vectors.step, {shift * scale, largest * scale});
  if (!outcome.success && own.weight > 0) {
    // Continuation in ρ, from a value at which λ outweighs J and the problem is well conditioned.
    Numbers step;
    Outcome stage = outcome;
    stage.shift = 1;
    for (double factor = std::min(std::pow(largest * scale, -2), kSettings.largest_continuation);
         factor > 1;) {
      Request eased = own;
      eased.weight *= (factor = std::max(factor / kSettings.continuation_stride, 1.0));
      stage = solve(eased, step, {stage.shift, largest * scale * std::sqrt(factor)});
      outcome.iterations += stage.iterations, outcome.factorizations += stage.factorizations;
      if (!stage.success) break;
      if (factor == 1) outcome.success = true, outcome.shift = stage.shift, vectors.step = step;
    }
  }
  lifting.fold(vectors.step, vectors.z, vectors.step.data());
  scale_multipliers(1 / scale);
  outcome.shift /= scale;
  outcome.residual_norm = users_residual(lifting, *J, scale, outcome.shift, vectors);
  outcome.success &= outcome.residual_norm < kInfinity && !lifting.set().has_evident_conflict();
  return outcome;
}

Outcome solve_in_box(const Domain& box, Jacobian& J, const Request& request, SetVectors& vectors) {
  const Index n = box.size();
  Subproblem subproblem(box, n, vectors.z, vectors.F, J, request, 1, true);
  const FirstShifts shifts = first_shifts(box, n, {vectors.z, vectors.z + n},
                                          {vectors.F, vectors.F + n}, request, J.gain());
  vectors.step.resize(n);
  const Outcome outcome = subproblem.solve(vectors.step, shifts);
  for (Index i = 0; i < box.size(); ++i) {
    double& v = vectors.step[i];
    v = v == subproblem.box().lower[i]   ? box.lower[i]
        : v == subproblem.box().upper[i] ? box.upper[i]
                                         : box.clip(i, vectors.z[i] + v);
  }
  box.cones.pull_in(vectors.step);
  return outcome;
}

}  // namespace minmax

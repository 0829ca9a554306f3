#include "face_system.hpp"

#include "settings.hpp"

namespace minmax {
namespace {

// The damping of the scaled matrix. Factors without pivoting may need the second, about √ε.
constexpr double kFaceDamping = 1e-11, kSturdyDamping = 1e-8;
constexpr int kMostFaceRefinements = 30;
// The relative residual of each solve by GMRES, and the one that ends refinement.
constexpr double kKrylovRtol = 1e-7, kWantedError = 1e-12;
// If rounding ends it sooner, the largest relative residual and last correction that are accepted.
constexpr double kAcceptedError = 1e-6, kAcceptedCorrection = 1e-3;
// Factors are good enough by themselves while each pass leaves at most this share of the residual.
constexpr double kRoughContraction = 1e-3;
// A constraint's gradient has length 1. This much of it among the free unknowns is only rounding.
constexpr double kNegligibleGradient = 1e-12;

bool is_in_logarithm(double unit) { return unit != 0 && unit != 1; }

}  // namespace

FaceSystem::FaceSystem(Jacobian& K, Index dim, const Numbers& units, bool is_transposed,
                       const Numbers& slopes)
    : K_(K), units_(units), is_transposed_(is_transposed) {
  const Index n = K.size();
  for (Numbers* v : {&left_, &right_, &tilt_, &spare_, &added_, &hidden_, &diagonal_}) v->resize(n);
  scale_z(dim, slopes);
  if (n > dim) scale_multipliers(dim);
  if (is_transposed) left_.swap(right_);
  for (Index i = 0; i < n; ++i) {
    tilt_[i] = units[i] == 0 ? 1 : std::sqrt(left_[i] / right_[i]);
    diagonal_[i] = left_[i] * right_[i] * K.diagonal()[i] + added_[i] + hidden_[i];
    if (is_transposed && i >= dim) left_[i] *= -1, right_[i] *= -1, tilt_[i] *= -1;
  }
  unit_.assign(n, 1);
  if (!K.iteration_budget()) unit_ = equilibrium(*this, {}, unit_);
}

// All rows of z get one scale, from the gain on the ordinary unknowns.
void FaceSystem::scale_z(Index dim, const Numbers& slopes) {
  static const Numbers kIrregular{0.9, -0.4, 0.7, 1.0, -0.8, -0.3, 0.5, -1.1, 0.6, 1.2, -0.65};
  Numbers &probe = tilt_, &image = spare_;
  for (Index i = 0; i < dim; ++i) probe[i] = units_[i] == 1 ? kIrregular[i % kIrregular.size()] : 0;
  K_.multiply(probe.data(), image.data());
  for (Index i = 0; i < dim; ++i) image[i] = units_[i] == 1 ? image[i] : 0;
  const double gain = distance(image.data(), nullptr, dim) / length(probe);
  of_force_ = gain > 0 && gain < kInfinity ? 1 / std::sqrt(gain) : 1;
  for (Index i = 0; i < dim; ++i) {
    left_[i] = right_[i] = units_[i] == 0 ? 0 : of_force_;
    probe[i] = is_in_logarithm(units_[i]) ? units_[i] : 0;
  }
  if (length(probe) == 0) return;
  K_.multiply(probe.data(), image.data());
  for (Index i = 0; i < dim; ++i) {
    if (probe[i] == 0) continue;
    const double known = K_.diagonal()[i] * units_[i], own = std::max(known, std::abs(image[i]));
    const double slope = std::max(own, slopes.empty() ? 0 : slopes[i]);
    if (!(slope > 0)) continue;
    right_[i] = units_[i] / (slope * of_force_);
    added_[i] = 1 - own / slope, hidden_[i] = (own - known) / slope;
  }
}

// Each constraint's column and row get length 1, even if all of its unknowns are tiny.
void FaceSystem::scale_multipliers(Index dim) {
  const auto scale = [&](Numbers& own, const Numbers& of_z) {
    for (Index i = 0; i < dim; ++i) tilt_[i] = of_z[i] * of_z[i];
    K_.column_squares(tilt_.data(), spare_.data());
    for (Index i = dim; i < size(); ++i) own[i] = units_[i] == 0 ? 0 : 1 / std::sqrt(spare_[i]);
  };
  const bool is_symmetric = left_ == right_;
  scale(right_, left_);
  is_symmetric ? void(left_ = right_) : scale(left_, right_);
  for (Index i = dim; i < size(); ++i) {
    const bool is_empty =
        !(right_[i] * of_force_ * kNegligibleGradient < 1 && left_[i] < kInfinity);
    if (is_empty) left_[i] = right_[i] = 1 / of_force_;
  }
}

void FaceSystem::multiply(const double* x, double* product) {
  for (Index i = 0; i < size(); ++i) spare_[i] = right_[i] * x[i];
  K_.multiply(spare_.data(), product);
  for (Index i = 0; i < size(); ++i) {
    product[i] = left_[i] == 0 ? 0 : left_[i] * product[i] + added_[i] * x[i];
  }
}

void FaceSystem::column_squares(const double* weights, double* squares) {
  for (Index i = 0; i < size(); ++i) spare_[i] = left_[i] * left_[i] * weights[i];
  K_.column_squares(spare_.data(), squares);
  for (Index i = 0; i < size(); ++i) {
    squares[i] = squares[i] * right_[i] * right_[i] + weights[i] * added_[i] * added_[i];
  }
}

// L·K·R is similar to K scaled by √(LR) on both sides, which keeps K's symmetry and structure.
bool FaceSystem::factor(const double* scale, const double* added) {
  Numbers total(size());
  const double of_hidden = K_.iteration_budget() > 0;  // the factors then only precondition
  for (Index i = 0; i < size(); ++i) {
    spare_[i] = scale[i] * std::sqrt(left_[i] * right_[i]);
    total[i] = added[i] + scale[i] * scale[i] * (added_[i] + of_hidden * hidden_[i]);
  }
  return K_.factor(spare_.data(), total.data());
}

void FaceSystem::solve(const double* b, double* x) {
  for (Index i = 0; i < size(); ++i) x[i] = b[i] / tilt_[i];
  K_.solve(x, x);
  for (Index i = 0; i < size(); ++i) x[i] *= tilt_[i];
}

double FaceSystem::solve(const Numbers& b, Numbers& x, double negligible) {
  Numbers right(size());
  for (Index i = 0; i < size(); ++i) {
    if (units_[i] != 0) right[i] = std::abs(left_[i]) / (is_transposed_ ? units_[i] : 1) * b[i];
  }
  x.assign(size(), 0);
  if (length(right) == 0) return 0;
  if (damping_ == 0) damp(kFaceDamping);
  // Good factors need no refinement of their own inside this one, so they are first tried without.
  double error = is_coarse() || iteration_budget() ? 1 : refine(right, x, negligible, true);
  if (error != 0) error = refine(right, x, negligible, false);
  if (error != 0 && damping_ < kSturdyDamping)
    damp(kSturdyDamping), error = refine(right, x, negligible, false);
  for (Index i = 0; i < size(); ++i) {
    x[i] = units_[i] == 0 ? 0 : std::abs(right_[i]) / (is_transposed_ ? 1 : units_[i]) * x[i];
  }
  return error;
}

void FaceSystem::damp(double damping) {
  Numbers D(size());
  for (Index i = 0; i < size(); ++i) D[i] = units_[i] == 0 ? kInfinity : 0;
  damped_.factor(*this, unit_, D, damping_ = damping);
}

double FaceSystem::refine(const Numbers& right, Numbers& x, double negligible, bool is_rough) {
  const auto scaled_length = [&](const Numbers& v, bool is_force) {
    for (Index i = 0; i < size(); ++i) spare_[i] = is_force ? v[i] * unit_[i] : v[i] / unit_[i];
    return length(spare_);
  };
  Numbers residual(size()), correction(size());
  for (Index i = 0; i < size(); ++i) x[i] = 0, residual[i] = -right[i];
  const double whole = scaled_length(right, true);
  double error = 1;
  for (int pass = 0; pass < kMostFaceRefinements; ++pass) {
    const double rtol = iteration_budget() ? kKrylovRtol : kSettings.solve_rtol;
    is_rough ? damped_.solve_roughly(residual, correction)
             : void(damped_.solve(residual, correction, rtol, true));
    for (Index i = 0; i < size(); ++i) x[i] += correction[i];
    multiply(x.data(), residual.data());
    for (Index i = 0; i < size(); ++i) residual[i] -= right[i];
    const double earlier = std::exchange(error, scaled_length(residual, true) / whole);
    if (error <= std::max(kWantedError, negligible / whole)) return 0;
    if (is_rough && !(error < kRoughContraction * earlier)) return 1;
    if (!(error < earlier / 2)) break;
  }
  const double last = scaled_length(correction, false) / scaled_length(x, false);
  return error <= kAcceptedError && last <= kAcceptedCorrection ? 0 : error;
}

}  // namespace minmax

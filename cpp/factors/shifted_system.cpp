#include "shifted_system.hpp"

namespace minmax {
namespace {

constexpr int kMostPasses = 6;
// The passes end once none changes a norm by the first factor, or all are within the second of 1.
constexpr double kSettled = 1.6, kBalanced = 3;
// A column that is nearly 0 here need not be so at the next point.
constexpr double kWidestScale = 1e6;
// Autodiff steps off an exact 0, which leaves less than this in a column that would be 0.
constexpr double kZeroColumn = 1e-40;
// A larger entry of D only holds its unknown in place.
constexpr double kStiffest = 1e290;
// Refinement goes on while each pass leaves at most this share of the residual.
constexpr double kContraction = 0.2;
// Factors that are wrong in a few directions need about as many GMRES steps.
constexpr int kMendingSteps = 8;
constexpr double kRoughRtol = 1e-2;

}  // namespace

double median(Numbers& values) {
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

Numbers equilibrium(Jacobian& J, const Numbers& shifts, Numbers unit) {
  const Index n = J.size();
  const double gain = J.gain() + (shifts.empty() ? 0 : shifts[0]);
  unit.resize(n, gain > 0 ? 1 / std::sqrt(gain) : 1);
  Numbers norms(n, kInfinity), weights(n), squares(n);
  for (int pass = 0; pass < kMostPasses; ++pass) {
    for (Index i = 0; i < n; ++i) weights[i] = unit[i] * unit[i];
    J.column_squares(weights.data(), squares.data());
    bool is_settled = true, is_balanced = true;
    for (Index i = 0; i < n; ++i) {
      double norm = unit[i] * std::sqrt(squares[i]) + (shifts.empty() ? 0 : weights[i] * shifts[i]);
      if (!(norm > kZeroColumn && norm < kInfinity)) norm = 1;
      is_settled &= norm < kSettled * norms[i] && norms[i] < kSettled * norm;
      is_balanced &= norm < kBalanced && 1 < kBalanced * norm;
      norms[i] = norm;
    }
    // Rows and columns of a long, thin block cannot all have norm 1, and would drift apart.
    if (is_settled) break;
    for (Index i = 0; i < n; ++i) unit[i] /= std::sqrt(norms[i]);
    if (is_balanced) break;
  }
  const double typical = median(weights = unit);
  for (double& u : unit) u = std::clamp(u, typical / kWidestScale, typical * kWidestScale);
  return unit;
}

class ShiftedSystem::Preconditioned final : public Products {
 public:
  explicit Preconditioned(ShiftedSystem& system) : system_(system) {}

  void multiply(const double* x, double* product) override {
    check_for_interrupt();
    system_.multiply(x, product);
  }
  bool has_preconditioner() const override { return true; }
  void precondition(double, const double* x, double* result) override {
    ++system_.solves_;
    system_.J_->solve(x, result);
  }

 private:
  ShiftedSystem& system_;
};

bool ShiftedSystem::factor(Jacobian& J, const Numbers& unit, const Numbers& D, double damping) {
  J_ = &J;
  const Index n = J.size();
  for (Numbers* v : {&scale_, &added_, &right_, &x_, &residual_, &unscaled_, &change_})
    v->resize(n);
  const double* diagonal = J.diagonal().data();
  for (Index i = 0; i < n; ++i) {
    const double square = unit[i] * unit[i], added = square * D[i] + damping;
    const bool is_free = added < kStiffest;
    const double shrink = is_free ? 1 / (1 + added + square * std::abs(diagonal[i])) : 0;
    scale_[i] = unit[i] * std::sqrt(shrink);
    added_[i] = is_free ? added * shrink : 1;
  }
  return refactor();
}

bool ShiftedSystem::refactor() {
  check_for_interrupt();
  ++factorizations_;
  return is_factored_ = J_->factor(scale_.data(), added_.data());
}

// Sets the scaled right side to unit length, and returns the length that it had.
double ShiftedSystem::load(const Numbers& force) {
  for (size_t i = 0; i < right_.size(); ++i) right_[i] = scale_[i] == 0 ? 0 : -scale_[i] * force[i];
  const double size = length(right_);
  if (size > 0) {
    const double inverse = 1 / std::max(size, 1e-300);
    for (double& entry : right_) entry *= inverse;
  }
  return size > 0 ? std::max(size, 1e-300) : size;
}

void ShiftedSystem::multiply(const double* x, double* product) {
  const size_t n = scale_.size();
  for (size_t i = 0; i < n; ++i) unscaled_[i] = scale_[i] * x[i];
  J_->multiply(unscaled_.data(), change_.data());
  for (size_t i = 0; i < n; ++i) product[i] = scale_[i] * change_[i] + added_[i] * x[i];
}

// residual = Kx − right.
double ShiftedSystem::update_residual() {
  multiply(x_.data(), residual_.data());
  for (size_t i = 0; i < x_.size(); ++i) residual_[i] -= right_[i];
  return length(residual_);
}

// Iterative refinement, and then GMRES with the factors as its preconditioner.
bool ShiftedSystem::refine(double rtol, bool may_iterate, bool has_start) {
  const int budget = J_->iteration_budget();
  const size_t n = x_.size();
  if (!has_start) {
    std::fill(x_.begin(), x_.end(), 0.0);
    for (size_t i = 0; i < n; ++i) residual_[i] = -right_[i];
  }
  double error = error_ = has_start ? update_residual() : 1;
  if (has_start && error <= rtol) return true;
  for (double earlier = has_start ? 1 : kInfinity; !budget && error < kContraction * earlier;) {
    for (double& entry : residual_) entry *= 1 / error;
    ++solves_;
    J_->solve(residual_.data(), residual_.data());
    for (size_t i = 0; i < n; ++i) x_[i] -= error * residual_[i];
    earlier = std::exchange(error, update_residual());
    if ((error_ = error) <= rtol) return true;
  }
  if (!(may_iterate || budget) || !(error < kInfinity)) return false;
  Preconditioned products(*this);
  Numbers correction(n);
  double norm_K = 0;
  solve_by_products(products, norm_K, budget ? budget : kMendingSteps, {0, 0, 0, rtol / error},
                    {residual_.data(), correction.data(), Index(n)});
  for (size_t i = 0; i < n; ++i) x_[i] += correction[i];
  return (error_ = update_residual()) <= rtol;
}

bool ShiftedSystem::solve(const Numbers& force, Numbers& step, double rtol, bool insists) {
  return solve_from(force, step, rtol, insists, false);
}

bool ShiftedSystem::improve(const Numbers& force, Numbers& step, double rtol) {
  return solve_from(force, step, rtol, true, length(step) < kInfinity);
}

bool ShiftedSystem::solve_from(const Numbers& force, Numbers& step, double rtol, bool insists,
                               bool has_start) {
  const double size = load(force);
  if (!is_factored_ || !(size > 0 && size < kInfinity)) {
    std::fill(step.begin(), step.end(), size == 0 ? 0 : kNoShift);
    change_ = step;
    error_ = size == 0 ? 0 : kInfinity;
    return size == 0;
  }
  for (size_t i = 0; has_start && i < step.size(); ++i) {
    x_[i] = scale_[i] == 0 ? 0 : step[i] / (size * scale_[i]);
  }
  bool is_met;
  while (!(is_met = refine(rtol, insists && !J_->is_coarse(), std::exchange(has_start, false)))) {
    const bool may_upgrade = insists || J_->is_coarse() || J_->iteration_budget();
    if (!(may_upgrade && J_->make_sturdier() && refactor())) break;
  }
  for (size_t i = 0; i < step.size(); ++i) step[i] = size * unscaled_[i], change_[i] *= size;
  return is_met;
}

void ShiftedSystem::solve_roughly(const Numbers& force, Numbers& step) {
  const double size = is_factored_ && !J_->iteration_budget() ? load(force) : 0;
  if (!(size > 0 && size < kInfinity)) {
    solve(force, step, kRoughRtol, false);
    return;
  }
  ++solves_;
  J_->solve(right_.data(), x_.data());
  for (size_t i = 0; i < step.size(); ++i) step[i] = size * scale_[i] * x_[i];
}

}  // namespace minmax

#include "reduction.hpp"

#include "eigen_schur.hpp"
#include "lapack.hpp"
#include "root_finder.hpp"
#include "triangular.hpp"
#include "tridiagonal.hpp"

namespace minmax {
namespace {

// Measured: the size from which LAPACK's blocked routines beat Eigen's.
constexpr Index kLapackSize = 250;
// Below this size Eigen's QR sweeps are as quick as a call to LAPACK.
constexpr Index kStructuredSize = 24;

const Lapack* lapack_for(Index size) { return size >= kLapackSize ? find_lapack() : nullptr; }

// Calls a LAPACK routine once to size its workspace and once to do the work. True on success.
template <class Routine>
bool call_with_workspace(Routine routine) {
  double best_size = 0;
  int size = -1, info = 0;
  routine(&best_size, &size, &info);
  Vector work(size = std::max(1, static_cast<int>(best_size)));
  routine(work.data(), &size, &info);
  return info == 0;
}

}  // namespace

// (U + λI)x = −QᵀF for one F and many λ.
class Reduction::ShiftedSystem {
 public:
  ShiftedSystem(const Reduction& reduction, const Equation& equation)
      : r_(reduction), n_(equation.F.size()), columns_(n_, 6) {
    rhs() = -equation.F;
    for (Index k = 0; k + 1 < n_; ++k) r_.reflect(k, rhs().data());
    if (r_.form_ == Path::kSchur) {
      x().noalias() = r_.Z_.transpose() * rhs();
      rhs() = x();
    }
  }

  double length_at(double shift) {
    x() = rhs();
    solve(shift, x().data());
    return length_ = norm(x());
  }

  // x̂ᵀ(U + λI)⁻¹x̂ = −d log‖x‖/dλ, with x̂ the direction of the last solution.
  double log_slope(double shift) {
    spare() = x() / length_;
    solve(shift, spare().data());
    return spare().dot(x() / length_);
  }

  void rotate_back(VectorView dz) {
    if (r_.form_ == Path::kSchur) {
      dz.noalias() = r_.Z_ * x();
    } else {
      dz = x();
    }
    for (Index k = n_ - 2; k >= 0; --k) r_.reflect(k, dz.data());
  }

  Matrix::ColXpr spare() { return columns_.col(2); }

 private:
  Matrix::ColXpr rhs() { return columns_.col(0); }
  Matrix::ColXpr x() { return columns_.col(1); }

  void solve(double shift, double* v) {
    if (r_.form_ == Path::kSchur)
      return solve_quasi_triangular({r_.schur_.data(), n_, n_}, shift, v);
    solve_hessenberg({r_.hessenberg_.data(), n_, n_}, 1, shift, v, columns_.col(3).data());
  }

  const Reduction& r_;
  Index n_;
  Matrix columns_;
  double length_ = 0;
};

Reduction::Reduction(const DenseMatrix& J, Path form) : J_(J) {
  const double scale = unit_scale(J.norm());
  J.copy_to(hessenberg_, scale);
  is_skew_ = form == Path::kSchur && J.equals_transpose_times(-1);
  const bool is_structured = form == Path::kSchur && reduce_by_structure();
  if (!is_structured) reduce_to_hessenberg();
  if (is_structured || (form == Path::kSchur && reduce_to_schur())) {
    form_ = form;
    schur_ *= 1 / scale;
    return;
  }
  for (Index j = 0; j < J.size(); ++j) {
    hessenberg_.col(j).head(std::min(j + 2, J.size())) *= 1 / scale;
  }
}

void Reduction::reduce_to_hessenberg() {
  int n = static_cast<int>(J_.size()), one = 1;
  reflector_weights_.resize(n);
  if (const Lapack* lapack = lapack_for(n)) {
    call_with_workspace([&](double* work, int* size, int* info) {
      lapack->dgehrd(&n, &one, &n, hessenberg_.data(), &n, reflector_weights_.data(), work, size,
                     info);
    });
    return;
  }
  Vector work(n);
  for (Index k = 0; k + 1 < n; ++k) {
    const Index rest = n - k - 1;
    double& weight = reflector_weights_[k];
    double subdiagonal;
    hessenberg_.col(k).tail(rest).makeHouseholderInPlace(weight, subdiagonal);
    hessenberg_(k + 1, k) = 1;
    const auto v = hessenberg_.col(k).tail(rest);
    if (weight != 0) {
      work.noalias() = hessenberg_.rightCols(rest) * v;
      for (Index j = 0; j < rest; ++j) {
        auto column = hessenberg_.col(k + 1 + j);
        column -= (weight * v[j]) * work;
        column.tail(rest) -= (weight * v.dot(column.tail(rest))) * v;
      }
    }
    hessenberg_(k + 1, k) = subdiagonal;
  }
}

bool Reduction::reduce_to_schur() {
  int n = static_cast<int>(J_.size()), one = 1;
  schur_ = hessenberg_.triangularView<Eigen::Upper>();
  if (n > 1) schur_.diagonal(-1) = hessenberg_.diagonal(-1);
  if (const Lapack* lapack = lapack_for(n)) {
    Z_.resize(n, n);
    Vector real(n), imaginary(n);
    char full_form = 'S', from_identity = 'I';
    return call_with_workspace([&](double* work, int* size, int* info) {
      lapack->dhseqr(&full_form, &from_identity, &n, &one, &n, schur_.data(), &n, real.data(),
                     imaginary.data(), Z_.data(), &n, work, size, info);
    });
  }
  Eigen::RealSchur<Matrix> iteration(n);
  iteration.computeFromHessenberg(schur_, Matrix::Identity(n, n), true);
  if (iteration.info() != Eigen::Success) return false;
  schur_ = iteration.matrixT();
  Z_ = iteration.matrixU();
  return true;
}

// A symmetric or skew J has a tridiagonal Hessenberg form, whose Schur form needs no QR sweeps.
bool Reduction::reduce_by_structure() {
  int n = static_cast<int>(J_.size());
  if (n < kStructuredSize || !(is_skew_ || J_.equals_transpose_times(1))) return false;
  const Lapack* lapack = find_lapack();
  if (!lapack) return false;
  Vector diagonal(n), subdiagonal(n);
  reflector_weights_.resize(n);
  if (is_skew_) {
    tridiagonalise_skew(hessenberg_, reflector_weights_);
    subdiagonal.head(n - 1) = hessenberg_.diagonal(-1);
    if (schur_of_skew(*lapack, subdiagonal, schur_, Z_)) return true;
  } else {
    char lower = 'L';
    call_with_workspace([&](double* work, int* size, int* info) {
      lapack->dsytrd(&lower, &n, hessenberg_.data(), &n, diagonal.data(), subdiagonal.data(),
                     reflector_weights_.data(), work, size, info);
    });
    if (schur_of_symmetric(*lapack, diagonal, subdiagonal, schur_, Z_)) return true;
  }
  J_.copy_to(hessenberg_, unit_scale(J_.norm()));
  return false;
}

// x ← (I − τvvᵀ)x for the k-th Householder vector v = (0, …, 0, 1, stored part).
void Reduction::reflect(Index k, double* x) const {
  const auto stored = hessenberg_.col(k).tail(J_.size() - k - 2);
  VectorView tail(x + k + 2, stored.size());
  const double amount = reflector_weights_[k] * (x[k + 1] + stored.dot(tail));
  x[k + 1] -= amount;
  tail -= amount * stored;
}

Outcome Reduction::solve(const Equation& equation, double* step) const {
  Outcome outcome(form_);
  ShiftedSystem system(*this, equation);
  const auto length_at = [&](double shift) {
    ++outcome.iterations;
    return system.length_at(shift);
  };
  if (equation.has_fixed_shift()) {
    length_at(equation.shift);
  } else {
    const double largest = equation.largest_shift();
    RootSearch search{equation.weight, largest, J_.norm(), largest};
    if (equation.shift > 0) search.start = std::min(equation.shift, largest);
    if (form_ == Path::kSchur) {
      search.variable = is_skew_ ? NewtonVariable::kShiftSquared : NewtonVariable::kShift;
    }
    find_shift(
        search, length_at, [&](double shift) { return shift * system.log_slope(shift); },
        [&](double residual, double length) {
          return residual <= equation.tolerance(length, 0, kAimedError) / 2;
        });
  }
  VectorView dz(step, J_.size());
  system.rotate_back(dz);
  const double length = norm(dz);
  auto residual = system.spare();
  J_.multiply(step, residual.data());
  residual += equation.F + equation.shift_for(length) * dz;
  verify(outcome, equation, length, norm(residual), J_.norm());
  return outcome;
}

std::pair<double, double> Reduction::phi(const Equation& equation) const {
  ShiftedSystem system(*this, equation);
  const double length = system.length_at(equation.shift);
  const double slope = length > 0 ? -length * system.log_slope(equation.shift) : 0;
  return {length - equation.shift / equation.weight, slope - 1 / equation.weight};
}

}  // namespace minmax

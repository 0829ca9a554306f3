// Dense factors of J = [[A, ΣCᵀ], [C, E]], with E diagonal. A dense J is the case with no E.
//
// A solve needs only the Schur complement A − ΣCᵀE⁻¹C: one weighted Gram matrix, and one LU of A's
// order, or an LDLᵀ without pivoting if ΣA is symmetric. The Gram matrix squares the condition
// number, which is too much for a C of nearly low rank. The last resort is therefore E^(−1/2)·C =
// QR. Only the first coordinates t of the inner unknowns in the basis Q reach the outer ones, which
// leaves [[A, ΣRᵀ], [R, I]] to be factored.
#include "../core/dense_kernels.hpp"
#include "diagonal_range.hpp"
#include "jacobian.hpp"

namespace minmax {
namespace {

enum class Accuracy { kSingle, kDouble, kOrthogonal };

// Measured: from this order a float32 factorisation saves more than its refinement costs.
constexpr Index kSmallestSingle = 150;
// Measured: from this order it pays to look for symmetry.
constexpr Index kSmallestSymmetric = 40;
// Refinement removes the error of taking a matrix that is this nearly symmetric to be so.
constexpr double kAsymmetry = 1e-10;
// A pivot p in E costs a relative error of ε/p, and raising it to p changes the matrix by p.
// Refinement removes both errors if p is near √ε. With QR it does so down to a far smaller p.
constexpr double kLeastPivot = 1e-9, kLeastOrthogonalPivot = 1e-13;
// A pivot below this is only the regularisation of a step, which float32 would lose.
constexpr double kNegligiblePivot = 1e-7;
// Q is dense. It may have this many times the entries that the Gram form already holds.
constexpr double kMostGrowth = 10;

// What the Jacobians of one problem share.
struct DenseWork {
  double* matrix(Index order) {
    if (order > capacity) storage = {}, storage = Buffer<double>(order * (capacity = order));
    return storage.data();
  }

  Accuracy accuracy = Accuracy::kSingle;
  bool may_skip_pivoting = true;
  DenseLu lu;
  Buffer<double> storage;
  Index capacity = 0;
  Numbers reflectors, coefficients;
};

class DenseJacobian final : public Jacobian {
 public:
  DenseJacobian(const BlockMatrix& J, DiagonalRange range, Jacobian* earlier)
      : outer_(range.outer),
        inner_(outer_.gap),
        r_(outer_.size()),
        signs_(std::move(range.signs)),
        A_(J, outer_, false),
        C_(J, outer_, true),
        inner_scale_(inner_.size()),
        inverse_pivots_(inner_.size()),
        inside_(inner_.size()),
        outer_scale_(r_),
        balance_(r_),
        first_(2 * r_),
        second_(r_),
        third_(r_) {
    const auto* same = dynamic_cast<DenseJacobian*>(earlier);
    work_ = same && same->r_ == r_ ? same->work_ : std::make_shared<DenseWork>();
    if (r_ < kSmallestSingle) work_->accuracy = std::max(work_->accuracy, Accuracy::kDouble);
    work_->may_skip_pivoting =
        work_->may_skip_pivoting && r_ >= kSmallestSymmetric && find_symmetry();
    for (double& sign : signs_) sign = sign > 0 ? 1 : -1;
    diagonal_.resize(J.size);
    for (Index k = 0; k < r_; ++k) diagonal_[outer_.original(k)] = A_.diagonal(k);
    std::copy(range.pivots.begin(), range.pivots.end(), diagonal_.begin() + inner_.begin);
  }

  void multiply(const double* x, double* product) override {
    outer_.gather(x, first_.data());
    const double* y = x + inner_.begin;
    double* inside = product + inner_.begin;
    for (Index i = 0; i < inner_.size(); ++i) inside[i] = pivot(i) * y[i];
    std::fill(second_.begin(), second_.end(), 0.0);
    C_.add_products(first_.data(), inside, y, second_.data());
    for (Index k = 0; k < r_; ++k) second_[k] *= signs_[k];
    A_.add_products(first_.data(), second_.data(), nullptr, nullptr);
    outer_.scatter(second_.data(), product);
  }

  void column_squares(const double* weights, double* squares) override {
    outer_.gather(weights, first_.data());
    const double* y = weights + inner_.begin;
    double* inside = squares + inner_.begin;
    for (Index i = 0; i < inner_.size(); ++i) inside[i] = pivot(i) * pivot(i) * y[i];
    std::fill(second_.begin(), second_.end(), 0.0);
    C_.add_products_of_squares(first_.data(), inside, y, second_.data());
    A_.add_products_of_squares(nullptr, nullptr, first_.data(), second_.data());
    outer_.scatter(second_.data(), squares);
  }

  bool factor(const double* scale, const double* added) override {
    is_orthogonal_ = work_->accuracy == Accuracy::kOrthogonal;
    bool in_single = work_->accuracy == Accuracy::kSingle;
    for (Index i = 0; i < inner_.size(); ++i) {
      const double s = inner_scale_[i] = scale[inner_.begin + i];
      const double value = s * s * pivot(i) + added[inner_.begin + i];
      in_single &= value > kNegligiblePivot;
      inverse_pivots_[i] =
          1 / std::max(value, is_orthogonal_ ? kLeastOrthogonalPivot : kLeastPivot);
    }
    outer_.gather(scale, outer_scale_.data());
    outer_.gather(added, third_.data());
    is_single_ = in_single;
    is_symmetric_ = work_->may_skip_pivoting && !is_orthogonal_;
    return is_orthogonal_ ? factor_orthogonally(third_) : factor_complement(third_);
  }

  void solve(const double* b, double* x) override {
    outer_.gather(b, first_.data());
    is_orthogonal_ ? solve_orthogonally(b + inner_.begin, x + inner_.begin)
                   : solve_by_complement(b + inner_.begin, x + inner_.begin);
    outer_.scatter(first_.data(), x);
  }

  // The signs of an elimination, and of a symmetry, depend on the entries.
  bool rewrite(const Block& block) override {
    return inner_.size() == 0 && !work_->may_skip_pivoting && A_.rewrite(block);
  }

  bool is_coarse() const override { return is_single_ || is_symmetric_; }

  void forgo_coarse_factors() override {
    work_->accuracy = std::max(work_->accuracy, Accuracy::kDouble);
    work_->may_skip_pivoting = false;
  }

  bool make_sturdier() override {
    const double dense_entries = double(r_) * inner_.size();
    const bool affords_qr = dense_entries <= kMostGrowth * (double(r_) * r_ + C_.entries()) &&
                            inner_.size() > 0 && 2 * r_ <= kLargestDenseSize;
    if (is_symmetric_ && !is_single_) return forgo_coarse_factors(), true;
    if (is_orthogonal_ || !(is_single_ || affords_qr)) return false;
    work_->accuracy = is_single_ ? Accuracy::kDouble : Accuracy::kOrthogonal;
    return true;
  }

  void forgo_sturdy_factors() override { work_->accuracy = Accuracy::kDouble; }

  double cost_in_solves() const override { return std::min(2 + r_ / 20.0, 30.0); }
  double solve_cost() const override { return double(r_) * r_ + 2 * C_.entries(); }
  Index factored_order() const override { return r_; }
  Path path() const override { return Path::kLu; }

 private:
  double pivot(Index i) const { return diagonal_[inner_.begin + i]; }

  // Whether ΣA is symmetric. An unknown that C does not reach has no sign yet, and gets the one
  // that suits its first coupling to an earlier unknown.
  bool find_symmetry() {
    double* const A = work_->matrix(r_);
    for (Index k = 0; k < r_; ++k) {
      double* row = A + k * r_;
      if (const double* own = A_.row(k, row); own != row) std::copy_n(own, r_, row);
      double skew = 0, size = 0;
      for (Index j = 0; j < k; ++j) {
        const double opposite = signs_[j] * A[j * r_ + k];
        if (signs_[k] == 0 && row[j] != 0) signs_[k] = (row[j] > 0) == (opposite > 0) ? 1 : -1;
        skew += std::abs(signs_[k] * row[j] - opposite), size += std::abs(row[j]);
      }
      if (signs_[k] == 0) signs_[k] = -1;
      if (!(skew <= kAsymmetry * (size + std::abs(row[k])))) return false;
    }
    return true;
  }

  // The matrix that is factored is −Σ times the Schur complement, scaled.
  bool factor_complement(const Numbers& added) {
    kept_.clear(), kept_.reserve(r_);
    for (Index k = 0; k < r_; ++k) {
      // An unknown that is held in place needs no row.
      outer_scale_[k] == 0 ? void(balance_[k] = 1 / added[k]) : kept_.push_back(k);
    }
    const Index order = kept_.size();
    if (order == 0) return true;
    double* const S = work_->matrix(r_);
    for (Index i = 0; i < inner_.size(); ++i) {
      inside_[i] = inner_scale_[i] * inner_scale_[i] * inverse_pivots_[i];
    }
    C_.write_gram(kept_, inside_.data(), S, is_single_);
    // Partial pivoting, and float32, want rows of like size.
    Numbers& scale = second_;
    for (Index m = 0; m < order; ++m) {
      const Index k = kept_[m];
      double* row = S + m * order;
      const double own = diagonal_[outer_.original(k)] - signs_[k] * row[m];
      const double size = outer_scale_[k] * outer_scale_[k] * std::abs(own) + added[k];
      if (!(size < kInfinity)) return false;
      balance_[k] = 1 / std::sqrt(std::max(size, 1.0));
      scale[m] = outer_scale_[k] * balance_[k];
      // Rounding in the Gram matrix can swamp `added`, and leave a C of low rank no pivots at all.
      row[m] *= 1 + r_ * std::numeric_limits<double>::epsilon();
    }
    for (Index m = 0; m < order; ++m) {
      const Index k = kept_[m], width = is_symmetric_ ? m + 1 : order;
      double* row = S + m * order;
      for (Index j = m + 1; j < width && inner_.size(); ++j) row[j] = S[j * order + m];
      const double* of_A = A_.row(k, first_.data());
      if (order < r_) {
        for (Index j = 0; j < width; ++j) first_[j] = of_A[kept_[j]];
        of_A = first_.data();
      }
      const double sign = signs_[k], own_scale = scale[m];
      for (Index j = 0; j < width; ++j) row[j] = (row[j] - sign * of_A[j]) * (own_scale * scale[j]);
      row[m] -= sign * added[k] * balance_[k] * balance_[k];
    }
    work_->lu.factor({S, order, true}, is_single_, is_symmetric_);
    return true;
  }

  // The outer part of the right side, and then of the solution, is in `first_`.
  void solve_by_complement(const double* b, double* x) {
    for (Index i = 0; i < inner_.size(); ++i) {
      x[i] = b[i] * inverse_pivots_[i];
      inside_[i] = inner_scale_[i] * x[i];
    }
    std::fill(second_.begin(), second_.end(), 0.0);
    C_.add_products(nullptr, nullptr, inside_.data(), second_.data());
    for (Index k = 0; k < r_; ++k) {
      first_[k] = balance_[k] * (first_[k] - signs_[k] * outer_scale_[k] * second_[k]);
    }
    if (!kept_.empty()) {
      for (size_t m = 0; m < kept_.size(); ++m) second_[m] = -signs_[kept_[m]] * first_[kept_[m]];
      work_->lu.solve(second_.data(), second_.data());
      for (size_t m = 0; m < kept_.size(); ++m) first_[kept_[m]] = balance_[kept_[m]] * second_[m];
    }
    for (Index k = 0; k < r_; ++k) second_[k] = outer_scale_[k] * first_[k];
    std::fill(inside_.begin(), inside_.end(), 0.0);
    C_.add_products(second_.data(), inside_.data(), nullptr, nullptr);
    for (Index i = 0; i < inner_.size(); ++i)
      x[i] -= inner_scale_[i] * inverse_pivots_[i] * inside_[i];
  }

  // Rows of zeros make the matrix tall, if it is not.
  Index qr_height() const { return std::max(inner_.size(), r_); }

  bool factor_orthogonally(const Numbers& added) {
    const Index height = qr_height(), order = 2 * r_;
    Numbers& R = work_->reflectors;
    R.assign(height * r_, 0.0);
    work_->coefficients.resize(r_);
    for (Index i = 0; i < inner_.size(); ++i) {
      const double* row = C_.row(i, second_.data());
      const double weight = inner_scale_[i] * std::sqrt(inverse_pivots_[i]);
      for (Index k = 0; k < r_; ++k) R[k * height + i] = weight * row[k] * outer_scale_[k];
    }
    factor_qr(R.data(), height, r_, work_->coefficients.data());
    double* const M = work_->matrix(order);
    std::fill_n(M, order * order, 0.0);
    for (Index k = 0; k < r_; ++k) {
      double* row = M + k * order;
      const double* of_A = A_.row(k, row);
      for (Index j = 0; j < r_; ++j) row[j] = of_A[j] * (outer_scale_[k] * outer_scale_[j]);
      row[k] += added[k];
      M[(r_ + k) * (order + 1)] = 1;
      for (Index j = 0; j <= k; ++j)
        row[r_ + j] = signs_[k] * (M[(r_ + j) * order + k] = R[k * height + j]);
    }
    work_->lu.factor({M, order, true}, false, false);
    return true;
  }

  void solve_orthogonally(const double* b, double* x) {
    const Index height = qr_height();
    Numbers t(height);
    const auto reflect = [&](Index k) {
      const double* v = work_->reflectors.data() + k * height;
      const double tail = dot(v + k + 1, t.data() + k + 1, height - k - 1);
      const double along = work_->coefficients[k] * (t[k] + tail);
      t[k] -= along;
      for (Index i = k + 1; i < height; ++i) t[i] -= along * v[i];
    };
    for (Index i = 0; i < inner_.size(); ++i) t[i] = b[i] * std::sqrt(inverse_pivots_[i]);
    for (Index k = 0; k < r_; ++k) reflect(k);
    std::copy_n(t.data(), r_, first_.data() + r_);
    work_->lu.solve(first_.data(), first_.data());
    std::copy_n(first_.data() + r_, r_, t.data());
    for (Index k = r_; k-- > 0;) reflect(k);
    for (Index i = 0; i < inner_.size(); ++i) x[i] = t[i] * std::sqrt(inverse_pivots_[i]);
  }

  const Complement outer_;
  const Span inner_;
  const Index r_;
  Numbers signs_;
  Rows A_, C_;
  std::shared_ptr<DenseWork> work_;
  bool is_single_ = false, is_symmetric_ = false, is_orthogonal_ = false;
  std::vector<Index> kept_;
  Numbers inner_scale_, inverse_pivots_, inside_;
  Numbers outer_scale_, balance_, first_, second_, third_;
};

}  // namespace

std::unique_ptr<Jacobian> eliminated_jacobian(const BlockMatrix& J, Jacobian* earlier) {
  BlockMatrix split = J;
  std::optional<DiagonalRange> range = find_diagonal_range(split);
  return range ? std::make_unique<DenseJacobian>(split, std::move(*range), earlier) : nullptr;
}

std::unique_ptr<Jacobian> dense_jacobian(const BlockMatrix& J, Jacobian* earlier) {
  DiagonalRange none{{J.size, {J.size, J.size}}, {}, Numbers(J.size)};
  return std::make_unique<DenseJacobian>(J, std::move(none), earlier);
}

}  // namespace minmax

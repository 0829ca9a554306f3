#include "low_rank.hpp"

namespace minmax {
namespace {

// This many rows of U or V stay in the cache.
constexpr Index kStrip = 256;

// Scales v to length 1, unless it is 0, and returns the length that it had.
double normalise(double* v, Index size) {
  const double norm = distance(v, nullptr, size);
  if (norm > 0) std::for_each(v, v + size, [&](double& entry) { entry /= norm; });
  return norm;
}

Numbers by_columns(const StridedView& A) {
  Numbers columns(A.height * A.width);
  for (Index top = 0; top < A.height; top += kStrip) {
    const Index bottom = std::min(top + kStrip, A.height);
    for (Index k = 0; k < A.width; ++k) {
      for (Index i = top; i < bottom; ++i) columns[k * A.height + i] = A(i, k);
    }
  }
  return columns;
}

// ABᵀ, column by column, or only its upper triangle if B is A. B's rows may be the longer.
Numbers inner_products(const StridedView& A, const StridedView& B) {
  Numbers result(A.height * B.height);
  for (Index j = 0; j < A.width; j += kStrip) {
    for (Index k = 0; k < B.height; ++k) {
      const Index rows = &A == &B ? k + 1 : A.height, width = std::min(kStrip, A.width - j);
      add_products({A.data + j, rows, width, A.down, 1}, B.data + k * B.down + j,
                   &result[k * A.height], nullptr, nullptr);
    }
  }
  return result;
}

}  // namespace

WithLowRank::WithLowRank(std::shared_ptr<Jacobian> J, const LowRank& term)
    : J_(std::move(J)),
      height_(term.left.height),
      rank_(term.left.width),
      left_(by_columns(term.left)),
      right_(by_columns(term.right)),
      along_(rank_) {
  diagonal_ = J_->diagonal();
  for (Index k = 0; k < rank_; ++k) {
    double *u = &left_[k * height_], *v = &right_[k * height_];
    const double weight = term.factor * normalise(u, height_);
    for (Index i = 0; i < height_; ++i) diagonal_[i] += u[i] * (v[i] *= weight);
  }
}

void WithLowRank::multiply(const double* x, double* product) {
  J_->multiply(x, product);
  std::fill(along_.begin(), along_.end(), 0.0);
  add_products(rows_of(right_, height_), x, along_.data(), nullptr, nullptr);
  add_products(rows_of(left_, height_), nullptr, nullptr, along_.data(), product);
}

// As if J and the terms of rank one were orthogonal, and then scaled to give the right sum.
void WithLowRank::column_squares(const double* weights, double* squares) {
  if (share_ < 0) share_ = true_share();
  J_->column_squares(weights, squares);
  for (Index k = 0; k < rank_; ++k) {
    const double *u = &left_[k * height_], *v = &right_[k * height_];
    double weight = 0;
    for (Index i = 0; i < height_; ++i) weight += weights[i] * u[i] * u[i];
    for (Index j = 0; j < height_; ++j) squares[j] += weight * v[j] * v[j];
  }
  for (Index j = 0; j < height_; ++j) squares[j] *= share_;
}

// ‖J + UVᵀ‖²/(‖J‖² + ‖V‖²) in the Frobenius norm, on the unknowns that the term acts on.
double WithLowRank::true_share() {
  Numbers x(height_ < size() ? size() : 0), product(size()), in_range;
  std::fill_n(x.begin(), x.empty() ? 0 : height_, 1.0);
  const double of_J = length(J_->scaled_column_norms(x)), total = std::hypot(of_J, length(right_));
  if (!(total > 0 && total < kInfinity)) return 1;
  const double unit = total > 1e-140 && total < 1e140 ? 1 : total;  // keeps the squares in range
  if (unit != 1)
    for (const double entry : right_) in_range.push_back(entry / unit);
  const StridedView U = rows_of(left_, height_),
                    V = rows_of(unit == 1 ? right_ : in_range, height_);
  const Numbers UtU = inner_products(U, U), VtV = inner_products(V, V);
  double sum = std::pow(of_J / unit, 2) + 2 * dot(UtU, VtV);
  x.resize(size());
  for (Index k = 0; k < rank_; ++k) {
    std::copy_n(V.data + k * height_, height_, x.begin());
    J_->multiply(x.data(), product.data());
    sum += 2 * dot(&left_[k * height_], product.data(), height_) / unit;
    sum -= UtU[k * (rank_ + 1)] * VtV[k * (rank_ + 1)];
  }
  return std::max(sum, 0.0) / std::pow(total / unit, 2);
}

// A mere preconditioner is left as it is: GMRES makes up for the term in as many steps as its rank.
bool WithLowRank::factor(const double* scale, const double* added) {
  is_corrected_ = false;
  return J_->factor(scale, added) && (iteration_budget() || prepare(inverse_of_J(), scale));
}

Map WithLowRank::shifted_inverse(const Numbers& units, double shift, bool is_incomplete) {
  Map inverse = J_->shifted_inverse(units, shift, is_incomplete);
  if (is_incomplete) return inverse;
  if (!inverse || !prepare(inverse, units.empty() ? nullptr : units.data())) return nullptr;
  return [this, inverse](const double* b, double* x) { inverse(b, x), correct(x); };
}

bool WithLowRank::prepare(const Map& inverse, const double* scale, double least_pivot) {
  scale ? void(scaled_right_ = right_) : scaled_right_.clear();
  responses_.assign(rank_ * size(), 0);
  for (Index k = 0; k < rank_; ++k) {
    double* z = &responses_[k * size()];
    for (Index i = 0; i < height_; ++i) z[i] = left_[k * height_ + i] * (scale ? scale[i] : 1);
    const double norm = scale ? normalise(z, height_) : 1;
    for (Index i = 0; scale && i < height_; ++i) scaled_right_[k * height_ + i] *= norm * scale[i];
    if (norm > 0) inverse(z, z);
  }
  pivots_ = inner_products(factored_right(), rows_of(responses_, size()));
  for (Index k = 0; k < rank_ * rank_; k += rank_ + 1)
    pivots_[k] = std::max(pivots_[k] + 1, least_pivot);
  if (rank_ == 1) return is_corrected_ = pivots_[0] != 0;
  capacitance_.factor({pivots_.data(), rank_, false}, false, false);
  std::fill(along_.begin(), along_.end(), 1.0);
  capacitance_.solve(along_.data(), along_.data());
  return is_corrected_ = length(along_) < kInfinity;
}

void WithLowRank::correct(double* x) {
  if (!is_corrected_) return;
  std::fill(along_.begin(), along_.end(), 0.0);
  add_products(factored_right(), x, along_.data(), nullptr, nullptr);
  rank_ == 1 ? void(along_[0] /= pivots_[0]) : capacitance_.solve(along_.data(), along_.data());
  for (double& entry : along_) entry = -entry;
  add_products(rows_of(responses_, size()), nullptr, nullptr, along_.data(), x);
}

}  // namespace minmax

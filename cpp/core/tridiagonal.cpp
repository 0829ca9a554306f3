#include "tridiagonal.hpp"

#include <Eigen/Householder>
#include <vector>

#include "simd.hpp"

namespace minmax {
namespace {

// One pass over kCount columns from `first` of the lower triangle of a skew A:
// A += vwᵀ − wvᵀ, and then product += Ax.
template <int kCount>
void update_and_multiply(Matrix& A, Index first, const double* v, const double* w, const double* x,
                         double* product) {
  const auto load = [](const double* source) { return Simd<double>::load_scaled(source, 1); };
  const Index n = A.rows(), start = first + kCount + (n - first - kCount) % kLanes;
  double *columns[kCount], vs[kCount], ws[kCount], xs[kCount];
  Pack sums[kCount] = {};
  for (int c = 0; c < kCount; ++c) {
    const Index j = first + c;
    columns[c] = A.data() + j * n, vs[c] = v[j], ws[c] = w[j], xs[c] = x[j];
    for (Index i = j + 1; i < start; ++i) {
      const double entry = columns[c][i] += v[i] * w[j] - w[i] * v[j];
      product[i] += entry * x[j];
      product[j] -= entry * x[i];
    }
  }
  for (Index i = start; i < n; i += kLanes) {
    const Pack vi = load(v + i), wi = load(w + i), xi = load(x + i);
    Pack total = load(product + i);
#pragma GCC unroll 4
    for (int c = 0; c < kCount; ++c) {
      const Pack entry = load(columns[c] + i) + vi * ws[c] - wi * vs[c];
      std::memcpy(columns[c] + i, &entry, sizeof entry);
      total += entry * xs[c];
      sums[c] += entry * xi;
    }
    std::memcpy(product + i, &total, sizeof total);
  }
  for (int c = 0; c < kCount; ++c) {
    for (int lane = 0; lane < kLanes; ++lane) product[first + c] -= sums[c][lane];
  }
}

}  // namespace

// With H = I − τvvᵀ and w = τAv, HAH = A + vwᵀ − wvᵀ. Each update waits for the next product, so
// that a column costs one pass over the triangle. LAPACK has no such routine for a skew matrix.
void tridiagonalise_skew(Matrix& A, Vector& reflector_weights) {
  const Index n = A.rows();
  Vector v = Vector::Zero(n), w = Vector::Zero(n), next(n), product(n);
  [[maybe_unused]] const FlushSubnormals flush;
  for (Index k = 0; k + 1 < n; ++k) {
    const Index rest = n - k - 1;
    auto column = A.col(k).tail(rest);
    column += v.tail(rest) * w[k] - w.tail(rest) * v[k];
    double subdiagonal;
    column.makeHouseholderInPlace(reflector_weights[k], subdiagonal);
    next.tail(rest) = column;
    next[k + 1] = 1;
    A(k + 1, k) = subdiagonal;
    product.setZero();
    Index j = k + 1;
    for (; j + 3 <= n; j += 3) update_and_multiply<3>(A, j, &v[0], &w[0], &next[0], &product[0]);
    for (; j < n; ++j) update_and_multiply<1>(A, j, &v[0], &w[0], &next[0], &product[0]);
    v.swap(next);
    w = reflector_weights[k] * product;
  }
}

bool schur_of_symmetric(const Lapack& lapack, Vector& diagonal, Vector& subdiagonal, Matrix& schur,
                        Matrix& Z) {
  int n = static_cast<int>(diagonal.size()), doubles = 1 + n * (n + 4), integers = 3 + 5 * n, info;
  char from_identity = 'I';
  std::vector<int> places(integers);
  Z.resize(n, n);
  schur.resize(n, n + 5);  // the workspace
  lapack.dstedc(&from_identity, &n, diagonal.data(), subdiagonal.data(), Z.data(), &n, schur.data(),
                &doubles, places.data(), &integers, &info);
  schur.conservativeResize(n, n);
  schur.setZero();
  schur.diagonal() = diagonal;
  return info == 0;
}

// T maps the even coordinates to the odd ones by a bidiagonal B = UΣVᵀ, and back by −Bᵀ. So each
// pair (vⱼ, uⱼ) spans a block [0 −σⱼ; σⱼ 0] (Ward and Gray, 1978).
bool schur_of_skew(const Lapack& lapack, Vector& subdiagonal, Matrix& schur, Matrix& Z) {
  const Index n = subdiagonal.size();
  int m = static_cast<int>(n / 2), info;
  subdiagonal[n - 1] = 0;
  Vector main(m), above(m), cosines = Vector::Ones(m), sines = Vector::Zero(m);
  for (Index i = 0; i < m; ++i) main[i] = subdiagonal[2 * i], above[i] = -subdiagonal[2 * i + 1];
  // For an odd n, B has one more column, which rotations chase to zero.
  double bulge = above[m - 1];
  for (Index i = m - 1; i >= 0 && bulge != 0; --i) {
    const double length = std::hypot(main[i], bulge);
    cosines[i] = main[i] / length, sines[i] = bulge / length, main[i] = length;
    if (i > 0) bulge = -sines[i] * above[i - 1], above[i - 1] *= cosines[i];
  }
  Matrix U(m, m), Vt(m, m);
  Vector work(Index{m} * (3 * m + 4));
  std::vector<int> places(8 * m);
  char upper = 'U', with_vectors = 'I';
  lapack.dbdsdc(&upper, &with_vectors, &m, main.data(), above.data(), U.data(), &m, Vt.data(), &m,
                nullptr, nullptr, work.data(), places.data(), &info);
  Z.setZero(n, n);
  schur.setZero(n, n);
  for (Index j = 0; j < m; ++j) {
    schur(2 * j, 2 * j + 1) = -(schur(2 * j + 1, 2 * j) = main[j]);
    for (Index i = 0; i < m; ++i) Z(2 * i, 2 * j) = Vt(j, i), Z(2 * i + 1, 2 * j + 1) = U(i, j);
  }
  if (n % 2 == 1) Z(n - 1, n - 1) = 1;
  for (Index j = 0; j < n && n % 2 == 1; j += 2) {
    for (Index i = 0; i < m; ++i) {
      const double own = Z(2 * i, j), last = Z(n - 1, j);
      Z(2 * i, j) = cosines[i] * own - sines[i] * last;
      Z(n - 1, j) = sines[i] * own + cosines[i] * last;
    }
  }
  return info == 0;
}

}  // namespace minmax

#include "dense_matrix.hpp"

#include "threads.hpp"

namespace minmax {
namespace {

// Calls work(first, count) on parts of [0, size). A large matrix is past the caches, and a second
// core doubles the rate at which it is read. The parts do not depend on the number of threads.
template <class Work>
void in_parts(Index size, Work work) {
  constexpr Index kSmallestShared = 900, kPartSize = 500;
  if (size < kSmallestShared) return work(0, size);
  const Index parts = (size + 2 * kPartSize - 1) / (2 * kPartSize) * 2;
  std::atomic<Index> taken{0};
  run_on_threads(static_cast<int>(parts), [&] {
    for (Index part; (part = taken++) < parts;) {
      const Index first = size * part / parts;
      work(first, size * (part + 1) / parts - first);
    }
  });
}

void multiply_rows(StridedView B, const double* x, double* product) {
  using Columns = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
  const ConstVectorView in(x, B.width);
  VectorView out(product, B.height);
  if (B.down == 1 && B.across >= B.height) {
    out.noalias() = Columns(B.data, B.height, B.width, {B.across}) * in;
  } else if (B.across == 1 && B.down >= B.width) {
    out.noalias() = Columns(B.data, B.width, B.height, {B.down}).transpose() * in;
  } else {
    for (Index i = 0; i < B.height; ++i) {
      out[i] = 0;
      for (Index j = 0; j < B.width; ++j) out[i] += B.data[i * B.down + j * B.across] * x[j];
    }
  }
}

}  // namespace

void multiply(StridedView B, const double* x, double* product) {
  constexpr Index kFewestSharedEntries = 1'500'000;
  if (B.height * B.width < kFewestSharedEntries) return multiply_rows(B, x, product);
  std::atomic<Index> taken{0};
  run_on_threads(2, [&] {
    for (Index half; (half = taken++) < 2;) {
      const Index first = B.height * half / 2, count = B.height * (half + 1) / 2 - first;
      multiply_rows({B.data + first * B.down, count, B.width, B.down, B.across}, x,
                    product + first);
    }
  });
}

DenseMatrix::DenseMatrix(SquareView view) : view_(view), column_norms_(view.size) {
  double scale = 1;
  sum_column_squares(scale);
  double squares = column_norms_.sum();
  if (!is_safe_square(squares) && !std::isnan(squares)) {
    scale = unit_scale(stored().cwiseAbs().maxCoeff());
    sum_column_squares(scale);
    squares = column_norms_.sum();
  }
  column_norms_ = column_norms_.cwiseSqrt() * (1 / scale);
  norm_ = std::sqrt(squares) / scale;
}

void DenseMatrix::sum_column_squares(double scale) {
  in_parts(size(), [&](Index first, Index count) {
    auto sums = column_norms_.segment(first, count);
    if (!view_.is_row_major) {
      for (Index j = 0; j < count; ++j) sums[j] = (stored().col(first + j) * scale).squaredNorm();
      return;
    }
    const auto row = [&](Index i) {
      return (stored().col(i).segment(first, count) * scale).cwiseAbs2();
    };
    sums.setZero();
    Index i = 0;
    for (; i + 4 <= size(); i += 4) sums += (row(i) + row(i + 1)) + (row(i + 2) + row(i + 3));
    for (; i < size(); ++i) sums += row(i);
  });
}

void DenseMatrix::multiply(const double* x, double* product) const {
  const ConstVectorView in(x, size());
  in_parts(size(), [&](Index first, Index count) {
    VectorView out(product + first, count);
    if (view_.is_row_major) {
      out.noalias() = stored().middleCols(first, count).transpose() * in;
    } else {
      out.noalias() = stored().middleRows(first, count) * in;
    }
  });
}

void DenseMatrix::copy_to(Matrix& copy, double scale) const {
  copy = stored() * scale;
  if (view_.is_row_major) copy.transposeInPlace();
}

bool DenseMatrix::equals_transpose_times(double sign) const {
  constexpr Index kTile = 32;
  const double scale = unit_scale(norm_), allowed = 4 * kEps * norm_ * scale;
  double squares = 0;
  for (Index left = 0; left < size(); left += kTile) {
    for (Index top = 0; top <= left; top += kTile) {
      for (Index j = left; j < std::min(left + kTile, size()); ++j) {
        for (Index i = top; i < std::min(top + kTile, j + 1); ++i) {
          const double miss = stored()(i, j) * scale - sign * scale * stored()(j, i);
          squares += miss * miss;
        }
      }
    }
    if (!(squares <= allowed * allowed)) return false;
  }
  return true;
}

}  // namespace minmax

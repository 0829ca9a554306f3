// A square matrix as a sum of blocks in their owners' memory, so that its structure is not lost.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "../core/interface.hpp"

namespace minmax {

using Numbers = std::vector<double>;
using Map = std::function<void(const double* x, double* result)>;

inline double length(const Numbers& v) { return distance(v.data(), nullptr, v.size()); }
inline double dot(const Numbers& a, const Numbers& b) { return dot(a.data(), b.data(), a.size()); }

// A probe with no pattern that a matrix is likely to share: `filled` entries, and then zeros.
inline Numbers irregular(Index filled, Index size) {
  Numbers probe(size);
  for (Index i = 0; i < filled; ++i) probe[i] = std::cos(double(i) * i);
  return probe;
}

struct Span {
  Index size() const { return end - begin; }
  bool holds(Index i) const { return begin <= i && i < end; }
  Span common(Span other) const { return {std::max(begin, other.begin), std::min(end, other.end)}; }

  Index begin, end;
};

// Entry v at (i, j) adds factor·v at (row + i, column + j), and mirror·v at the transposed place.
struct Block {
  enum Kind { kDense, kDiagonal, kSparse };

  static Block dense(StridedView B, Index row, Index column, double factor, double mirror) {
    return {kDense, B, nullptr, nullptr, row, column, factor, mirror};
  }
  static Block diagonal(const double* values, Index size, Index stride, Index at, double factor) {
    return {kDiagonal, {values, size, size, stride, 0}, nullptr, nullptr, at, at, factor, 0};
  }

  Span rows() const { return {row, row + values.height}; }
  Span columns() const { return {column, column + values.width}; }
  double stored_entries() const {
    if (kind == kSparse) return starts[values.height] - starts[0];
    return double(values.height) * (kind == kDense ? values.width : 1);
  }
  // Of a dense block: the same terms, with the roles of `factor` and `mirror` exchanged.
  Block flipped() const {
    const StridedView& B = values;
    return dense({B.data, B.width, B.height, B.across, B.down}, column, row, mirror, factor);
  }

  // Calls visit(i, j, v) for each stored v whose place (i, j) in the whole matrix is in the spans.
  template <class Visit>
  void for_each_stored(Span wanted_rows, Span wanted_columns, Visit visit) const {
    const Span down = rows().common(wanted_rows), across = columns().common(wanted_columns);
    if (across.size() <= 0) return;
    const double* data = values.data;
    if (kind == kDense) {
      constexpr Index kTile = 64;  // so that a transposed copy stays in the cache
      for (Index left = across.begin; left < across.end; left += kTile) {
        const Index right = std::min(left + kTile, across.end);
        for (Index i = down.begin; i < down.end; ++i) {
          const double* entry = data + (i - row) * values.down + (left - column) * values.across;
          for (Index j = left; j < right; ++j, entry += values.across) visit(i, j, *entry);
        }
      }
      return;
    }
    for (Index i = down.begin; i < down.end; ++i) {
      if (kind == kDiagonal) {
        if (across.holds(i)) visit(i, i, data[(i - row) * values.down]);
        continue;
      }
      const bool is_whole = across.size() == values.width;
      for (int k = starts[i - row], end = starts[i - row + 1]; k < end; ++k) {
        if (is_whole || across.holds(column + indices[k])) visit(i, column + indices[k], data[k]);
      }
    }
  }

  // As `for_each_stored`, for the terms that this block adds to the whole matrix.
  template <class Visit>
  void for_each_term(Span down, Span across, Visit visit) const {
    const double f = factor, m = mirror;
    if (f != 0)
      for_each_stored(down, across, [&](Index i, Index j, double v) { visit(i, j, f * v); });
    if (m != 0)
      for_each_stored(across, down, [&](Index i, Index j, double v) { visit(j, i, m * v); });
  }

  Kind kind;
  StridedView values;
  const int *starts, *indices;  // the rest of the CSR form, whose entries may repeat
  Index row, column;
  double factor, mirror;
};

// factor·left·rightᵀ, which acts on the first `left.height` unknowns.
struct LowRank {
  StridedView left{}, right{};
  double factor = 1;
};

struct BlockMatrix {
  Index size = 0;
  std::vector<Block> blocks;
  // A further term, known only by its products. It acts on the first `product_size` unknowns.
  Map product;
  Index product_size = 0;
  // The multiple of the identity that stands for that term in the factors.
  double product_gain = 0;
  // From the user's preconditioner: an approximate inverse of diag(scale)·J·diag(scale) +
  // diag(added).
  std::function<Map(const Numbers& scale, const Numbers& added)> preconditioner;
  LowRank low_rank{};  // a further term, unless it has no columns
};

// scale·J, in the same memory.
BlockMatrix scaled(BlockMatrix J, double scale);

}  // namespace minmax

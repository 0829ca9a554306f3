#include "rows.hpp"

#include <array>
#include <numeric>

#include "../core/dense_kernels.hpp"

namespace minmax {
namespace {

// Measured: with this share of the places filled, the dense kernels outrun the sparse loops.
constexpr double kDenseRows = 0.2;
// Rows start on a cache line.
constexpr Index kRowAlignment = 8;

}  // namespace

Rows::Rows(const BlockMatrix& J, Complement outer, bool of_gap) {
  const std::array<Span, 2> sides{{{0, outer.gap.begin}, {outer.gap.end, outer.whole}}};
  const std::array<Span, 2> own = of_gap ? std::array<Span, 2>{{outer.gap, {0, 0}}} : sides;
  const Index height = of_gap ? outer.gap.size() : outer.size(), width = outer.size();
  B_ = {nullptr, height, width, (width + kRowAlignment - 1) / kRowAlignment * kRowAlignment, 1};

  const Block* first = J.blocks.data();
  if (J.blocks.size() == 1 && first->kind == Block::kDense && first->values.across == 1 &&
      first->factor == 1 && first->mirror == 0 && first->values.height == height &&
      height == J.size) {
    B_ = first->values;  // the whole matrix is read in place
    return;
  }
  if (height == 0) return;
  const auto for_each_part = [&](auto work) {
    for (const Block& block : J.blocks) {
      for (const Span down : own) {
        for (const Span across : sides) {
          if (down.size() > 0 && across.size() > 0) work(block, down, across);
        }
      }
    }
  };
  const auto for_each_term = [&](auto visit) {
    for_each_part([&](const Block& block, Span down, Span across) {
      const Index top = of_gap ? down.begin : down.begin - outer.number(down.begin);
      const Index left = across.begin - outer.number(across.begin);
      block.for_each_term(down, across,
                          [&](Index i, Index j, double v) { visit(i - top, j - left, v); });
    });
  };

  const double enough = kDenseRows * height * width;
  double filled = 0;
  for_each_part([&](const Block& block, Span down, Span across) {
    if (filled >= enough) return;
    if (block.kind != Block::kDense) {
      Index count = 0;
      block.for_each_term(down, across, [&](Index, Index, double) { ++count; });
      filled += count;
      return;
    }
    for (const Block& side : {block, block.flipped()}) {
      const Index rows = side.rows().common(down).size();
      const Index columns = side.columns().common(across).size();
      if (side.factor != 0 && rows > 0 && columns > 0) filled += double(rows) * columns;
    }
  });
  if (filled >= enough) {
    values_ = Buffer<double>(height * B_.down);
    double* const data = values_.data();
    std::fill_n(data, height * B_.down, 0.0);
    for_each_term([&, stride = B_.down](Index i, Index j, double v) { data[i * stride + j] += v; });
    B_.data = data;
    return;
  }
  starts_.assign(height + 2, 0);
  for_each_term([&](Index i, Index, double) { ++starts_[i + 2]; });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  columns_.resize(starts_.back());
  values_ = Buffer<double>(starts_.back());
  for_each_term([&](Index i, Index j, double v) {
    const int slot = starts_[i + 1]++;
    columns_[slot] = static_cast<int>(j);
    values_[slot] = v;
  });
  starts_.pop_back();
}

template <class Term>
void Rows::add_sparse_products(const double* x, double* Bx, const double* y, double* Bty,
                               Term term) const {
  const double* values = values_.data();
  const int* columns = columns_.data();
  for (Index i = 0; i < B_.height; ++i) {
    const int begin = starts_[i], end = starts_[i + 1];
    if (x) {
      double sum = 0;
      for (int k = begin; k < end; ++k) sum += term(values[k]) * x[columns[k]];
      Bx[i] += sum;
    }
    if (y && y[i] != 0) {
      const double weight = y[i];
      for (int k = begin; k < end; ++k) Bty[columns[k]] += term(values[k]) * weight;
    }
  }
}

void Rows::add_products(const double* x, double* Bx, const double* y, double* Bty) const {
  if (B_.height == 0) return;
  if (is_dense()) return minmax::add_products(B_, x, Bx, y, Bty);
  add_sparse_products(x, Bx, y, Bty, [](double v) { return v; });
}

void Rows::add_products_of_squares(const double* x, double* Bx, const double* y,
                                   double* Bty) const {
  if (B_.height == 0) return;
  if (is_dense()) return minmax::add_products_of_squares(B_, x, Bx, y, Bty);
  add_sparse_products(x, Bx, y, Bty, [](double v) { return v * v; });
}

void Rows::write_gram(const std::vector<Index>& chosen, const double* weights, double* lower,
                      bool in_single) const {
  const Index order = chosen.size();
  if (is_dense() && B_.height > 0) {
    return minmax::write_gram(B_, chosen.data(), order, weights, lower, in_single);
  }
  std::fill_n(lower, order * order, 0.0);
  if (B_.height == 0) return;
  std::vector<int> place_of(B_.width, -1), places(B_.width);
  for (Index m = 0; m < order; ++m) place_of[chosen[m]] = int(m);
  Numbers entries(B_.width);
  // Each pair of a row's entries is added once, on either side of the diagonal.
  for (Index i = 0; i < B_.height; ++i) {
    if (weights[i] == 0) continue;
    const size_t stored = starts_[i + 1] - starts_[i];
    if (stored > places.size()) places.resize(stored), entries.resize(stored);
    int count = 0;
    for (int k = starts_[i]; k < starts_[i + 1]; ++k) {
      const int place = place_of[columns_[k]];
      if (place < 0) continue;
      double* row = lower + place * order;
      const double weight = weights[i] * values_[k];
      for (int m = 0; m < count; ++m) row[places[m]] += weight * entries[m];
      row[place] += weight * values_[k] / 2;
      places[count] = place, entries[count++] = values_[k];
    }
  }
  for (Index i = 0; i < order; ++i) {
    for (Index j = 0; j <= i; ++j) lower[i * order + j] += lower[j * order + i];
  }
}

const double* Rows::row(Index i, double* room) const {
  if (is_dense()) return B_.data + i * B_.down;
  std::fill_n(room, B_.width, 0.0);
  for (int k = starts_[i]; k < starts_[i + 1]; ++k) room[columns_[k]] += values_[k];
  return room;
}

bool Rows::rewrite(const Block& block) {
  if (!is_dense() || B_.data != values_.data()) return false;
  block.for_each_term({0, B_.height}, {0, B_.width},
                      [&](Index i, Index j, double v) { values_[i * B_.down + j] = v; });
  return true;
}

double Rows::diagonal(Index i) const {
  if (is_dense()) return B_.data[i * B_.down + i];
  double sum = 0;
  for (int k = starts_[i]; k < starts_[i + 1]; ++k) sum += columns_[k] == i ? values_[k] : 0;
  return sum;
}

}  // namespace minmax

#include "matrix.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace minmax::sparse {
namespace {

template <class Visit>
void for_each_place(const std::vector<Block>& blocks, Visit visit) {
  for (const Block& block : blocks) {
    for (int i = 0; i < block.height; ++i) {
      for (int k = block.starts[i]; k < block.starts[i + 1]; ++k) {
        visit(block.row + i, block.column + block.columns[k]);
      }
    }
  }
}

}  // namespace

Pattern::Pattern(int order, const std::vector<Block>& blocks)
    : size(order), starts(order + 1), diagonal(order) {
  std::vector<int> ends(size, 1);
  for_each_place(blocks, [&](int i, int j) { ++ends[i], ++ends[j]; });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<int> repeated(ends.back()), next = ends;
  for (int i = 0; i < size; ++i) repeated[--next[i]] = i;
  for_each_place(blocks, [&](int i, int j) { repeated[--next[i]] = j, repeated[--next[j]] = i; });

  // Transposing a symmetric pattern sorts its rows.
  const auto for_each_distinct = [&](auto visit) {
    std::fill(diagonal.begin(), diagonal.end(), -1);
    for (int j = 0, k = 0; j < size; ++j) {
      for (; k < ends[j]; ++k) {
        if (const int i = repeated[k]; diagonal[i] != j) diagonal[i] = j, visit(i, j);
      }
    }
  };
  for_each_distinct([&](int i, int) { ++starts[i + 1]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  columns.resize(starts.back());
  next = starts;
  for_each_distinct([&](int i, int j) { columns[next[i]++] = j; });

  repeated = {};
  transposed.resize(columns.size());
  next = starts;
  for (int i = 0; i < size; ++i) {
    for (int k = starts[i]; k < starts[i + 1]; ++k) {
      transposed[k] = next[columns[k]]++;
      if (columns[k] == i) diagonal[i] = k;
    }
  }
}

Matrix::Matrix(int size, const std::vector<Block>& blocks, std::shared_ptr<const Pattern> earlier)
    : pattern(std::move(earlier)) {
  if (pattern && pattern->size == size && gather(blocks)) return;
  pattern = std::make_shared<Pattern>(size, blocks);
  gather(blocks);
}

// False if an entry has no slot.
bool Matrix::gather(const std::vector<Block>& blocks) {
  const Pattern& p = *pattern;
  values.assign(p.columns.size(), 0.0);
  std::vector<int> slot_of(p.size, -1);
  for (const Block& block : blocks) {
    for (int i = 0; i < block.height; ++i) {
      const int begin = p.starts[block.row + i], end = p.starts[block.row + i + 1];
      for (int slot = begin; slot < end; ++slot) slot_of[p.columns[slot]] = slot;
      for (int k = block.starts[i]; k < block.starts[i + 1]; ++k) {
        const int slot = slot_of[block.column + block.columns[k]];
        if (slot < begin || slot >= end) return false;
        values[slot] += block.factor * block.values[k];
        if (block.mirror != 0) values[p.transposed[slot]] += block.mirror * block.values[k];
      }
    }
  }
  return true;
}

void Matrix::multiply(const double* x, double* product) const {
  const Pattern& p = *pattern;
  for (int i = 0; i < p.size; ++i) {
    double sum = 0;
    for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) sum += values[k] * x[p.columns[k]];
    product[i] = sum;
  }
}

double Matrix::safe_pivot(int i, double shift, double floor) const {
  const Pattern& p = *pattern;
  double skew = 0;
  for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) {
    skew = std::max(skew, std::abs(values[k] - values[p.transposed[k]]) / 2);
  }
  const double pivot = values[p.diagonal[i]] + shift;
  return std::abs(pivot) < floor * skew ? floor * skew : pivot;
}

}  // namespace minmax::sparse

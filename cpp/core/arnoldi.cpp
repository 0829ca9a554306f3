#include "arnoldi.hpp"

#include "simd.hpp"

namespace minmax {
namespace {

// The part of the new vector that stays in the L1 cache while the basis streams past it.
constexpr Index kBlockPacks = 2048 / kLanes;

double sum(Pack pack) {
#pragma GCC unroll 3
  for (int half = kLanes / 2; half > 0; half /= 2) {
#pragma GCC unroll 4
    for (int k = 0; k < half; ++k) pack[k] += pack[k + half];
  }
  return pack[0];
}

// products[j] += ⟨basis[j], w⟩ for kCount vectors, `stride` packs apart.
template <int kCount>
void add_products(const Pack* basis, Index stride, const Pack* w, Index packs, double* products) {
  Pack sums[kCount] = {};
  for (Index i = 0; i < packs; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < kCount; ++j) sums[j] += basis[j * stride + i] * w[i];
  }
#pragma GCC unroll 4
  for (int j = 0; j < kCount; ++j) products[j] += sum(sums[j]);
}

// w −= Σ amounts[j]·basis[j].
template <int kCount>
void subtract_multiples(const Pack* basis, Index stride, Pack* __restrict w, Index packs,
                        const double* __restrict amounts) {
  for (Index i = 0; i < packs; ++i) {
    Pack rest = w[i];
#pragma GCC unroll 4
    for (int j = 0; j < kCount; ++j) rest -= basis[j * stride + i] * amounts[j];
    w[i] = rest;
  }
}

// Calls visit(group size, first vector, first pack, packs) to cover `count` vectors, by blocks.
template <class Visit>
void for_each_group(Index count, Index packs, Visit visit) {
  for (Index i = 0; i < packs; i += kBlockPacks) {
    const Index length = std::min(kBlockPacks, packs - i);
    Index j = 0;
    for (; j + 4 <= count; j += 4) visit(std::integral_constant<int, 4>(), j, i, length);
    for (; j + 2 <= count; j += 2) visit(std::integral_constant<int, 2>(), j, i, length);
    if (j < count) visit(std::integral_constant<int, 1>(), j, i, length);
  }
}

}  // namespace

Arnoldi::Arnoldi(Index size, Index max_steps)
    : size_(size),
      stride_((size + kLanes - 1) / kLanes * kLanes),
      max_steps_(std::min(max_steps, size)),
      storage_((max_steps_ + 1) * (stride_ + max_steps_ + 1)) {}

void Arnoldi::restart(const double* v, double scale) {
  steps_ = 0;
  *reinterpret_cast<Pack*>(vector(1) - kLanes) = Pack{};
  *reinterpret_cast<Pack*>(vector(2) - kLanes) = Pack{};
  VectorView(vector(0), size_) = ConstVectorView(v, size_) * scale;
}

// One pass of classical Gram–Schmidt. Returns the norm of what is left.
double Arnoldi::project_out(double* coefficients) {
  const Index count = steps_ + 1, stride = stride_ / kLanes;
  const Pack* basis = reinterpret_cast<const Pack*>(vector(0));
  Pack* w = reinterpret_cast<Pack*>(next());
  std::fill_n(coefficients, count, 0.0);
  for_each_group(count, stride, [&](auto group, Index j, Index i, Index packs) {
    add_products<group>(basis + j * stride + i, stride, w + i, packs, coefficients + j);
  });
  for_each_group(count, stride, [&](auto group, Index j, Index i, Index packs) {
    subtract_multiples<group>(basis + j * stride + i, stride, w + i, packs, coefficients + j);
  });
  return norm(VectorView(next(), stride_));
}

double Arnoldi::extend(double least_remainder) {
  VectorView h(column(steps_), steps_ + 1), w(next(), stride_);
  double remainder = project_out(h.data());
  if (remainder < least_remainder * norm(h)) {
    VectorView again(column(max_steps_), h.size());
    remainder = project_out(again.data());
    h += again;
  }
  if (remainder < std::numeric_limits<double>::min()) remainder = 0;
  w *= remainder > 0 ? 1 / remainder : 0;
  h.data()[++steps_] = remainder;
  if (steps_ < max_steps_) *reinterpret_cast<Pack*>(next() + stride_ - kLanes) = Pack{};
  return remainder;
}

void Arnoldi::combine(const double* coefficients, Index count, double* result) const {
  const Eigen::Map<const Matrix, 0, Eigen::OuterStride<>> basis(vector(0), size_, count,
                                                                Eigen::OuterStride<>(stride_));
  VectorView(result, size_).noalias() = basis * ConstVectorView(coefficients, count);
}

}  // namespace minmax

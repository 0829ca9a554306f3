#include "jacobian.hpp"

#include <numeric>
#include <utility>

#include "low_rank.hpp"

namespace minmax {
namespace {

// Measured: up to this order, and with constraints, one dense LU is quicker than any use of
// structure.
constexpr Index kLargestUnstructured = 48;
// A matrix with this share of its entries filled is quicker dense, and takes little more memory.
constexpr double kDenseShare = 0.25;

// Blocks, plus a term that is known by its products. The factors of the blocks, with a multiple of
// the identity in place of that term, precondition GMRES. So the constraints are solved exactly.
class ProductJacobian final : public Jacobian {
 public:
  ProductJacobian(const BlockMatrix& J, Jacobian* earlier)
      : product_(J.product), make_preconditioner_(J.preconditioner), term_(J.product_size) {
    blocks_ = make_jacobian({J.size, J.blocks, {}, 0, 0, {}, J.low_rank}, earlier);
    diagonal_ = blocks_->diagonal();
    stand_in_ = J.product_gain;
  }

  void multiply(const double* x, double* product) override {
    blocks_->multiply(x, product);
    product_(x, term_.data());
    for (size_t i = 0; i < term_.size(); ++i) product[i] += term_[i];
  }

  void column_squares(const double* weights, double* squares) override {
    blocks_->column_squares(weights, squares);
    for (size_t i = 0; i < term_.size(); ++i) squares[i] += weights[i] * stand_in_ * stand_in_;
  }

  bool factor(const double* scale, const double* added) override {
    if (make_preconditioner_) {
      preconditioner_ = make_preconditioner_({scale, scale + size()}, {added, added + size()});
      return true;
    }
    Numbers total(added, added + size());
    const double stand_in = scaled_gain(scale);
    for (size_t i = 0; i < term_.size(); ++i) total[i] += scale[i] * scale[i] * stand_in;
    return blocks_->factor(scale, total.data());
  }

  void solve(const double* b, double* x) override {
    make_preconditioner_ ? preconditioner_(b, x) : blocks_->solve(b, x);
  }

  int iteration_budget() const override { return kMostProducts; }
  double cost_in_solves() const override { return 0; }
  double solve_cost() const override { return kInfinity; }
  Path path() const override { return Path::kKrylov; }
  Jacobian& stored_part() override { return blocks_->stored_part(); }

 private:
  // The term's gain on the unknowns that are free to move. Those at a bound may have a far larger.
  double scaled_gain(const double* scale) {
    if (stand_in_ == 0) return 0;
    Numbers probe = irregular(term_.size(), term_.size());
    for (size_t i = 0; i < probe.size(); ++i) probe[i] *= scale[i];
    product_(probe.data(), term_.data());
    for (size_t i = 0; i < probe.size(); ++i) probe[i] *= scale[i], term_[i] *= scale[i];
    const double gain = length(term_) / length(probe);
    return gain > 0 ? std::min(gain, stand_in_) : stand_in_;
  }

  Map product_, preconditioner_;
  decltype(BlockMatrix::preconditioner) make_preconditioner_;
  std::unique_ptr<Jacobian> blocks_;
  Numbers term_;
  double stand_in_;
};

bool is_full(const BlockMatrix& J) {
  double entries = 0;
  for (const Block& block : J.blocks) entries += block.stored_entries() * (block.mirror ? 2 : 1);
  return entries >= kDenseShare * J.size * J.size && J.size <= kLargestDenseSize;
}

std::unique_ptr<Jacobian> with_constraints(const BlockMatrix& J, Jacobian* earlier) {
  if (J.size <= kLargestUnstructured) return dense_jacobian(J, earlier);
  if (auto found = eliminated_jacobian(J, earlier)) return found;
  return is_full(J) ? dense_jacobian(J, earlier) : sparse_jacobian(J, earlier, Use::kConstrained);
}

std::unique_ptr<Jacobian> without_constraints(const BlockMatrix& J, Jacobian* earlier) {
  const auto is_sparse = [](const Block& block) { return block.kind == Block::kSparse; };
  const bool is_small = J.size < kSmallestStructured;
  if (is_small && std::none_of(J.blocks.begin(), J.blocks.end(), is_sparse)) return nullptr;
  // A pattern that was worth a sparse analysis still is.
  const bool is_settled = !is_full(J) && earlier && earlier->factored_order() == J.size;
  if (auto found = is_small || is_settled ? nullptr : eliminated_jacobian(J, earlier)) {
    // With zeros for pivots, elimination squares the condition number.
    const Index order = found->factored_order();
    const Index zeros = std::count(found->diagonal().begin(), found->diagonal().end(), 0.0);
    if (J.size - zeros <= order && J.size <= kLargestFallback * order) return nullptr;
    found->forgo_coarse_factors();
    return found;
  }
  return is_full(J) ? nullptr : sparse_jacobian(J, earlier, Use::kUnconstrained);
}

}  // namespace

BlockMatrix scaled(BlockMatrix J, double scale) {
  for (Block& block : J.blocks) block.factor *= scale, block.mirror *= scale;
  J.product_gain *= std::abs(scale), J.low_rank.factor *= scale;
  if (J.product) {
    J.product = [product = J.product, size = J.product_size, scale](const double* x, double* y) {
      product(x, y);
      std::for_each(y, y + size, [&](double& entry) { entry *= scale; });
    };
  }
  if (J.preconditioner) {
    J.preconditioner = [make = J.preconditioner, scale](Numbers sizes, const Numbers& added) {
      for (double& size : sizes) size *= std::sqrt(std::abs(scale));
      return make(sizes, added);
    };
  }
  return J;
}

double Jacobian::gain() {
  if (gain_ < 0) gain_ = length(column_norms()) / std::sqrt(double(size()));
  return gain_;
}

const Numbers& Jacobian::column_norms() {
  if (column_norms_.empty()) column_norms_ = scaled_column_norms({});
  return column_norms_;
}

Numbers Jacobian::scaled_column_norms(const Numbers& units) {
  Numbers weights, norms(size());
  for (const double root : {1.0, 0x1p-511, 0x1p511}) {  // one of these keeps the squares in range
    weights.assign(size(), root * root);
    for (size_t i = 0; i < units.size(); ++i) weights[i] *= units[i] * units[i];
    column_squares(weights.data(), norms.data());
    const double total = std::accumulate(norms.begin(), norms.end(), 0.0), inverse = 1 / root;
    if (!(total > 1e-280 && total < kInfinity)) continue;
    for (double& norm : norms) norm = std::sqrt(norm) * inverse;
    for (size_t j = 0; j < units.size(); ++j) norms[j] *= units[j];
    return norms;
  }
  // The dense kernels square an entry before they weight it, so a product has to stand in.
  weights = irregular(size(), size());
  scaled_multiply(units, weights.data(), norms.data());
  return Numbers(size(), length(norms) / length(weights));
}

void Jacobian::scaled_multiply(const Numbers& units, const double* x, double* product) {
  if (units.empty()) return multiply(x, product);
  Numbers scaled = units;
  for (Index i = 0; i < size(); ++i) scaled[i] *= x[i];
  multiply(scaled.data(), product);
  for (Index i = 0; i < size(); ++i) product[i] *= units[i];
}

Map Jacobian::shifted_inverse(const Numbers& units, double shift, bool) {
  const double typical =
      units.empty() ? gain() : length(scaled_column_norms(units)) / std::sqrt(double(size()));
  Numbers balance(size()), scale(size()), added(size());
  for (Index i = 0; i < size(); ++i) {
    const double unit = units.empty() ? 1 : units[i];
    balance[i] = 1 / std::sqrt(typical + 2 * shift + unit * unit * std::abs(diagonal_[i]));
    scale[i] = unit * balance[i], added[i] = shift * balance[i] * balance[i];
  }
  if (!factor(scale.data(), added.data())) return nullptr;
  return [this, balance = std::move(balance)](const double* b, double* x) {
    for (Index i = 0; i < size(); ++i) x[i] = balance[i] * b[i];
    solve(x, x);
    for (Index i = 0; i < size(); ++i) x[i] *= balance[i];
  };
}

std::unique_ptr<Jacobian> make_jacobian(const BlockMatrix& J, Jacobian* earlier, Use use) {
  if (J.product) return std::make_unique<ProductJacobian>(J, earlier);
  if (earlier) earlier = &earlier->stored_part();
  const bool has_low_rank = J.low_rank.left.width > 0;
  auto stored = use == Use::kConstrained              ? with_constraints(J, earlier)
                : use == Use::kSparse || has_low_rank ? sparse_jacobian(J, earlier, use)
                                                      : without_constraints(J, earlier);
  if (!has_low_rank) return stored;
  return std::make_unique<WithLowRank>(std::move(stored), J.low_rank);
}

}  // namespace minmax

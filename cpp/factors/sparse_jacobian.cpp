// A sparse J: its factors without pivoting, or GMRES with an incomplete LU if those cost too much.
#include <deque>

#include "../sparse/substitution.hpp"
#include "jacobian.hpp"
#include "sparse_plan.hpp"

namespace minmax {
namespace {

// Elimination without pivoting loses ε/p of its accuracy at a pivot of relative size p, and raising
// a pivot to p changes the matrix by p. Refinement removes both errors if p is near √ε.
constexpr double kPivotFloor = 1e-9;

// What the matrices of one pattern share. Each part is made when it is first needed.
struct SparseWork {
  std::optional<SparsePlan> plan;
  std::shared_ptr<sparse::Factors> factors;
  std::optional<sparse::Matrix> scaled;
  bool needs_pivots = false;
};

sparse::Matrix assembled(const BlockMatrix& J, std::shared_ptr<const sparse::Pattern> earlier) {
  struct Converted {
    std::vector<int> starts{0}, columns;
    Numbers values;
  };
  std::deque<Converted> converted;
  std::vector<sparse::Block> blocks;
  for (const Block& block : J.blocks) {
    sparse::Block rows{
        block.starts,   block.indices,     block.values.data, int(block.values.height),
        int(block.row), int(block.column), block.factor,      block.mirror};
    if (block.kind != Block::kSparse) {
      Converted& copy = converted.emplace_back();
      for (Index i = block.row; i < block.rows().end; ++i) {
        block.for_each_stored({i, i + 1}, block.columns(), [&](Index, Index j, double v) {
          if (v != 0) copy.columns.push_back(int(j - block.column)), copy.values.push_back(v);
        });
        copy.starts.push_back(int(copy.columns.size()));
      }
      rows.starts = copy.starts.data(), rows.columns = copy.columns.data();
      rows.values = copy.values.data();
    }
    blocks.push_back(rows);
  }
  return {int(J.size), blocks, std::move(earlier)};
}

class SparseJacobian final : public Jacobian {
 public:
  SparseJacobian(const BlockMatrix& J, const SparseJacobian* earlier, bool is_constrained)
      : J_(assembled(J, earlier ? earlier->J_.pattern : nullptr)),
        is_constrained_(is_constrained),
        make_preconditioner_(J.preconditioner),
        work_(earlier && earlier->J_.pattern == J_.pattern ? earlier->work_
                                                           : std::make_shared<SparseWork>()) {
    if (is_constrained) {
      plan();
    } else if (work_->plan) {
      work_->plan->start_matrix();
    } else if (earlier) {
      earlier->work_->factors = nullptr;  // gives back their memory
    }
    diagonal_.resize(J.size);
    for (Index i = 0; i < J.size; ++i) diagonal_[i] = J_.values[J_.pattern->diagonal[i]];
  }

  void multiply(const double* x, double* product) override { J_.multiply(x, product); }

  void column_squares(const double* weights, double* squares) override {
    const sparse::Pattern& p = *J_.pattern;
    std::fill_n(squares, p.size, 0.0);
    for (int i = 0; i < p.size; ++i) {
      const double weight = weights[i];
      for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) {
        squares[p.columns[k]] += weight * J_.values[k] * J_.values[k];
      }
    }
  }

  bool factor(const double* scale, const double* added) override {
    sparse::Matrix& K = scaled(scale);
    for (Index i = 0; i < size(); ++i) K.values[K.pattern->diagonal[i]] += added[i];
    if (!iteration_budget()) return bool(inverse_ = factored(K, 0, 0));
    inverse_ = make_preconditioner_
                   ? make_preconditioner_({scale, scale + size()}, {added, added + size()})
                   : incomplete(K, 0);
    return true;
  }

  void solve(const double* b, double* x) override { inverse_(b, x); }

  // Sparse factors need no balancing, so J is read in place.
  Map shifted_inverse(const Numbers& units, double shift, bool is_incomplete) override {
    const sparse::Matrix& K = units.empty() ? J_ : scaled(units.data());
    if (is_incomplete) return incomplete(K, shift);
    if (!work_->needs_pivots) return factored(K, shift, kPivotFloor);
    work_->factors = nullptr;
    return sparse::with_pivots(K, shift);
  }

  // GMRES has a budget for each matrix, which a new one renews.
  bool rewrite(const Block& block) override {
    if (iteration_budget()) return false;
    const sparse::Pattern& p = *J_.pattern;
    const int* columns = p.columns.data();
    block.for_each_stored(block.rows(), block.columns(), [&](Index i, Index j, double v) {
      const Index slot =
          std::lower_bound(columns + p.starts[i], columns + p.starts[i + 1], j) - columns;
      J_.values[slot] = block.factor * v, J_.values[p.transposed[slot]] = block.mirror * v;
    });
    return true;
  }

  int iteration_budget() const override {
    const double steps = plan().affordable;
    return steps ? int(std::clamp<double>(steps - steps_spent_, 1, kMostProducts)) : 0;
  }

  void count_iterations(int steps, bool were_enough) override {
    steps_spent_ += steps;
    were_enough ? plan().count(J_, steps) : plan().reconsider(J_, steps_spent_);
  }

  // Factors take the place of GMRES. Without constraints, pivoting takes the place of those.
  bool make_sturdier() override {
    if (plan().affordable) return plan().reconsider(J_, kInfinity), !plan().affordable;
    if (is_constrained_ || work_->needs_pivots) return false;
    return work_->needs_pivots = sparse::may_pivot(plan().analysis->entries, plan().factor_time());
  }
  void forgo_sturdy_factors() override { work_->needs_pivots = false; }

  double cost_in_solves() const override {
    if (plan().affordable) return 0;
    return is_constrained_ ? plan().cost_in_solves()
                           : std::floor(std::min(2 + plan().cost_in_solves(), 100.0));
  }
  double solve_cost() const override {
    return plan().analysis ? plan().analysis->entries + J_.values.size() : kInfinity;
  }
  Path path() const override { return plan().affordable ? Path::kKrylov : Path::kSparseLu; }

 private:
  SparsePlan& plan() const {
    return work_->plan ? *work_->plan : work_->plan.emplace(J_, is_constrained_);
  }

  sparse::Matrix& scaled(const double* scale) {
    const sparse::Pattern& p = *J_.pattern;
    sparse::Matrix& K = work_->scaled ? *work_->scaled : work_->scaled.emplace(J_);
    for (int i = 0; i < p.size; ++i) {
      for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) {
        K.values[k] = J_.values[k] * (scale[i] * scale[p.columns[k]]);
      }
    }
    return K;
  }

  // Only a constrained step may take J to be monotone, as only it has no other factors to turn to.
  Map factored(const sparse::Matrix& K, double shift, double floor) {
    std::shared_ptr<sparse::Factors>& factors = work_->factors;
    if (!plan().analysis) return nullptr;
    if (!factors) factors = std::make_shared<sparse::Factors>(plan().analysis, is_constrained_);
    if (!factors->factor(K, shift, floor)) return nullptr;
    return [factors](const double* b, double* x) { factors->solve(b, x); };
  }

  static Map incomplete(const sparse::Matrix& K, double shift) {
    const auto factors = std::make_shared<sparse::IncompleteLu>(K, shift);
    return [factors](const double* b, double* x) { factors->solve(b, x); };
  }

  sparse::Matrix J_;
  const bool is_constrained_;
  decltype(BlockMatrix::preconditioner) make_preconditioner_;
  Map inverse_;
  std::shared_ptr<SparseWork> work_;
  double steps_spent_ = 0;
};

}  // namespace

std::unique_ptr<Jacobian> sparse_jacobian(const BlockMatrix& J, Jacobian* earlier, Use use) {
  return std::make_unique<SparseJacobian>(J, dynamic_cast<SparseJacobian*>(earlier),
                                          use == Use::kConstrained);
}

}  // namespace minmax

#include "ldlt.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCholesky>

#include "../core/simd.hpp"

namespace minmax::sparse {
namespace {

using Columns = Eigen::SparseMatrix<double>;

// Of a row's largest entry. Differences leave this much asymmetry, and refinement removes it.
constexpr double kAsymmetry = 1e-4;

double largest_in_row(const Matrix& A, int i) {
  double largest = 0;
  for (int k = A.pattern->starts[i]; k < A.pattern->starts[i + 1]; ++k) {
    largest = std::max(largest, std::abs(A.values[k]));
  }
  return largest;
}

}  // namespace

struct EigenFactors {
  Columns upper;
  Eigen::SimplicialLDLT<Columns, Eigen::Upper, Eigen::NaturalOrdering<int>> ldlt;
  std::vector<double> signs;
};

Analysis::Analysis(std::shared_ptr<const Pattern> pattern, double most_entries)
    : pattern_(std::move(pattern)), upper_starts_{0}, signs_(pattern_->size, 1.0) {
  const Pattern& p = *pattern_;
  {
    Eigen::SparseMatrix<signed char> graph(p.size, p.size);
    graph.resizeNonZeros(p.columns.size());
    std::copy(p.starts.begin(), p.starts.end(), graph.outerIndexPtr());
    std::copy(p.columns.begin(), p.columns.end(), graph.innerIndexPtr());
    graph.coeffs().setOnes();
    Eigen::PermutationMatrix<Eigen::Dynamic> permutation;
    Eigen::AMDOrdering<int>()(graph.selfadjointView<Eigen::Upper>(), permutation);
    order.assign(permutation.indices().begin(), permutation.indices().end());
  }
  std::vector<int> position(p.size);
  for (int j = 0; j < p.size; ++j) position[order[j]] = j;
  for (int j = 0; j < p.size; ++j) {
    int entries_above = 0;
    for (int k = p.starts[order[j]]; k < p.starts[order[j] + 1]; ++k) {
      entries_above += position[p.columns[k]] <= j;
    }
    upper_starts_.push_back(upper_starts_.back() + entries_above);
  }
  upper_rows_.resize(upper_starts_.back());
  upper_slots_.resize(upper_starts_.back());
  std::vector<int> next = upper_starts_;
  for (int i = 0; i < p.size; ++i) {
    for (int k = p.starts[order[i]]; k < p.starts[order[i] + 1]; ++k) {
      if (const int j = position[p.columns[k]]; j >= i) {
        upper_rows_[next[j]] = i;
        upper_slots_[next[j]++] = k;
      }
    }
  }
  count(most_entries);
}

// Row j of L holds the nodes on the paths from the entries of column j up the elimination tree.
void Analysis::count(double most_entries) {
  const int size = pattern_->size;
  std::vector<int> parent(size, -1), seen_by(size, -1), heights(size, 0);
  long long total = size;
  for (int j = 0; j < size && total <= most_entries; ++j) {
    seen_by[j] = j;
    for (int k = upper_starts_[j]; k < upper_starts_[j + 1]; ++k) {
      for (int i = upper_rows_[k]; seen_by[i] != j; i = parent[i]) {
        if (parent[i] < 0) parent[i] = j;
        seen_by[i] = j, ++heights[i], ++total;
      }
    }
  }
  entries = static_cast<double>(total);
  for (const int height : heights) operations += double(height) * height;
  if (entries > most_entries) entries = operations = std::numeric_limits<double>::infinity();
}

bool Analysis::is_symmetric_with_signs(const Matrix& A) const {
  const Pattern& p = *pattern_;
  for (int i = 0; i < p.size; ++i) {
    double skew = 0, coupling = 0;
    for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) {
      const double opposite = signs_[p.columns[k]] * A.values[p.transposed[k]];
      skew = std::max(skew, std::abs(signs_[i] * A.values[k] - opposite));
      if (k != p.diagonal[i]) coupling = std::max(coupling, std::abs(A.values[k]));
    }
    if (skew > kAsymmetry * std::max(coupling, kAsymmetry * largest_in_row(A, i))) return false;
  }
  return true;
}

// Neighbours have equal signs where aᵢⱼ = aⱼᵢ, and opposite ones where aᵢⱼ = −aⱼᵢ.
void Analysis::find_signs(const Matrix& A) {
  const Pattern& p = *pattern_;
  std::fill(signs_.begin(), signs_.end(), 0.0);
  std::vector<int> pending;
  for (int root = 0; root < p.size; ++root) {
    if (signs_[root] != 0) continue;
    signs_[root] = 1;
    for (pending = {root}; !pending.empty();) {
      const int i = pending.back();
      pending.pop_back();
      for (int k = p.starts[i]; k < p.starts[i + 1]; ++k) {
        const double entry = A.values[k], opposite = A.values[p.transposed[k]];
        const bool is_clear =
            std::abs(std::abs(entry) - std::abs(opposite)) < kAsymmetry * std::abs(entry);
        if (!is_clear || signs_[p.columns[k]] != 0) continue;
        signs_[p.columns[k]] = (entry > 0) == (opposite > 0) ? signs_[i] : -signs_[i];
        pending.push_back(p.columns[k]);
      }
    }
  }
}

Ldlt::Ldlt(Analysis& analysis, const Matrix& A, double shift, double floor) : analysis_(analysis) {
  if (A.pattern != analysis.pattern_ || !std::isfinite(analysis.entries)) return;
  if (!analysis.is_symmetric_with_signs(A)) {
    analysis.find_signs(A);
    if (!analysis.is_symmetric_with_signs(A)) return;
  }
  if (analysis.spare_.use_count() != 1) {
    analysis.spare_ = std::make_shared<EigenFactors>();
    Columns& upper = analysis.spare_->upper;
    upper.resize(size(), size());
    upper.resizeNonZeros(analysis.upper_rows_.size());
    std::copy(analysis.upper_starts_.begin(), analysis.upper_starts_.end(), upper.outerIndexPtr());
    std::copy(analysis.upper_rows_.begin(), analysis.upper_rows_.end(), upper.innerIndexPtr());
    analysis.spare_->ldlt.analyzePattern(upper);
  }
  factors_ = analysis.spare_;
  const std::vector<double>& signs = factors_->signs = analysis.signs_;
  const Pattern& p = *A.pattern;
  double* values = factors_->upper.valuePtr();
  for (int j = 0; j < size(); ++j) {
    const int original = analysis.order[j], last = analysis.upper_starts_[j + 1] - 1;
    for (int k = analysis.upper_starts_[j]; k < last; ++k) {
      values[k] = signs[original] * A.values[p.transposed[analysis.upper_slots_[k]]];
    }
    values[last] = signs[original] * A.safe_pivot(original, shift, floor);
  }
  [[maybe_unused]] const FlushSubnormals flush;
  factors_->ldlt.factorize(factors_->upper);
}

bool Ldlt::is_factored() const { return factors_ && factors_->ldlt.info() == Eigen::Success; }

void Ldlt::solve(const double* b, double* x) const {
  const std::vector<int>& order = analysis_.order;
  Eigen::VectorXd ordered(size());
  for (int j = 0; j < size(); ++j) ordered[j] = factors_->signs[order[j]] * b[order[j]];
  [[maybe_unused]] const FlushSubnormals flush;
  ordered = factors_->ldlt.solve(ordered);
  for (int j = 0; j < size(); ++j) x[order[j]] = ordered[j];
}

}  // namespace minmax::sparse

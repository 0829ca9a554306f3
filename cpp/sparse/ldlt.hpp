// Eigen's LDLᵀ of Σ(A + shift·I), where Σ is a diagonal of signs that makes it symmetric. For a
// monotone A that matrix is quasi-definite, so it has these factors in any order (Vanderbei, 1995).
#pragma once

#include "matrix.hpp"

namespace minmax::sparse {

struct EigenFactors;

// An approximate minimum degree order of a pattern, and what factors in that order will cost.
class Analysis {
 public:
  // Past `most_entries` in L the count stops, and both figures are infinite.
  Analysis(std::shared_ptr<const Pattern> pattern, double most_entries);

  std::vector<int> order;
  double entries = 0, operations = 0;

 private:
  friend class Ldlt;
  void count(double most_entries);
  bool is_symmetric_with_signs(const Matrix& A) const;
  void find_signs(const Matrix& A);

  std::shared_ptr<const Pattern> pattern_;
  std::vector<int> upper_starts_, upper_rows_, upper_slots_;  // the ordered upper triangle
  std::vector<double> signs_;
  std::shared_ptr<EigenFactors> spare_;  // analysed already, and free if no Ldlt shares it
};

class Ldlt {
 public:
  // `floor` is that of Matrix::safe_pivot.
  Ldlt(Analysis& analysis, const Matrix& A, double shift, double floor);

  // False if no signs make A symmetric.
  bool is_symmetric() const { return factors_ != nullptr; }
  // False also if a pivot was 0.
  bool is_factored() const;
  int size() const { return static_cast<int>(analysis_.order.size()); }
  void solve(const double* b, double* x) const;

 private:
  const Analysis& analysis_;
  std::shared_ptr<EigenFactors> factors_;
};

}  // namespace minmax::sparse

// A rectangular matrix stored by rows: dense if enough of it is filled, and otherwise in CSR form.
#pragma once

#include "../core/buffer.hpp"
#include "blocks.hpp"

namespace minmax {

// The unknowns of a matrix, less a range of them. They are numbered from 0 in their order.
struct Complement {
  Index size() const { return whole - gap.size(); }
  Index number(Index i) const { return i < gap.end ? i : i - gap.size(); }
  Index original(Index k) const { return k < gap.begin ? k : k + gap.size(); }
  void gather(const double* all, double* part) const {
    std::copy(all + gap.end, all + whole, std::copy_n(all, gap.begin, part));
  }
  void scatter(const double* part, double* all) const {
    std::copy_n(part, gap.begin, all);
    std::copy(part + gap.begin, part + size(), all + gap.end);
  }

  Index whole;
  Span gap;
};

class Rows {
 public:
  // The columns of J that are in `outer`: in the rows of its gap, or else in its own rows.
  Rows(const BlockMatrix& J, Complement outer, bool of_gap);

  bool is_dense() const { return starts_.empty(); }
  double entries() const { return is_dense() ? double(B_.height) * B_.width : starts_.back(); }

  // Bx += B·x and Bty += Bᵀ·y. Either of `x` and `y` may be null.
  void add_products(const double* x, double* Bx, const double* y, double* Bty) const;
  // The same with the squares of B's entries. Only `x` may be null.
  void add_products_of_squares(const double* x, double* Bx, const double* y, double* Bty) const;
  // The lower triangle of Bᵀ·diag(weights)·B for the chosen columns, as a row-major square.
  void write_gram(const std::vector<Index>& chosen, const double* weights, double* lower,
                  bool in_single) const;
  // B[i, :], which is written to `room` unless B is dense.
  const double* row(Index i, double* room) const;
  double diagonal(Index i) const;
  // Overwrites the places of `block`, and says whether it could. B must have no gap.
  bool rewrite(const Block& block);

 private:
  template <class Term>
  void add_sparse_products(const double* x, double* Bx, const double* y, double* Bty,
                           Term term) const;

  StridedView B_;  // its data is null in CSR form
  Buffer<double> values_;
  std::vector<int> starts_, columns_;
};

}  // namespace minmax

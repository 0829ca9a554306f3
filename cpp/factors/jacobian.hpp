// A monotone matrix J, behind "factor J + D, solve". This is all that a step knows of it, whether
// it is dense, diagonal on many unknowns, sparse, updated by a term of low rank, or known by
// products.
#pragma once

#include "blocks.hpp"

namespace minmax {

inline constexpr int kMostProducts = 10'000;  // in one solve by GMRES

class Jacobian {
 public:
  virtual ~Jacobian() = default;

  Index size() const { return diagonal_.size(); }
  // The diagonal, or zeros where it is not known.
  const Numbers& diagonal() const { return diagonal_; }
  // A typical ‖Jv‖/‖v‖. It is not finite if an entry is not.
  double gain();
  const Numbers& column_norms();
  // These two are of diag(units)·J·diag(units), or of J if `units` is empty.
  Numbers scaled_column_norms(const Numbers& units);
  void scaled_multiply(const Numbers& units, const double* x, double* product);

  virtual void multiply(const double* x, double* product) = 0;
  // squares[j] = Σᵢ weights[i]·J[i, j]², or an estimate if the entries are not known.
  virtual void column_squares(const double* weights, double* squares) = 0;

  // Factors K = diag(scale)·J·diag(scale) + diag(added), whose entries are of order 1 at most.
  // Returns false on failure. The factors last until this Jacobian, or one that was made from it,
  // is factored again.
  virtual bool factor(const double* scale, const double* added) = 0;
  // x ≈ K⁻¹b, for a b of norm near 1. The two may be the same vector.
  virtual void solve(const double* b, double* x) = 0;
  // `factor` and `solve` in one, for diag(units)·J·diag(units) + shift·I with entries of any size.
  // It is null on failure. If it `is_incomplete`, it need only precondition GMRES.
  virtual Map shifted_inverse(const Numbers& units, double shift, bool is_incomplete);

  // What is factored if the last unknowns are second-order cones: see cones/step_system.hpp. It
  // lasts until the next call.
  virtual Jacobian& without_tails(const Numbers& /*axes*/) { return *this; }

  // Takes new entries for one of its sparse blocks, which neither its mirror nor another block
  // overlaps, if that is quicker than being made anew. Says whether it did. The gain and the column
  // norms are left as they were.
  virtual bool rewrite(const Block& /*block*/) { return false; }

  // The most GMRES steps to spend on one solve, if the factors are only a preconditioner; or 0.
  virtual int iteration_budget() const { return 0; }
  // Takes note of GMRES steps, which may change that budget.
  virtual void count_iterations(int /*steps*/, bool /*were_enough*/) {}
  // Whether the factors gave up accuracy for speed, by float32 or by not pivoting, and there are
  // better ones to be had.
  virtual bool is_coarse() const { return false; }
  virtual void forgo_coarse_factors() {}
  // Turns to slower and more accurate factors, if there are any, and says whether it did.
  virtual bool make_sturdier() { return false; }
  virtual void forgo_sturdy_factors() {}
  // About how many solves take as long as a factorisation.
  virtual double cost_in_solves() const = 0;
  // About how many numbers a solve reads.
  virtual double solve_cost() const = 0;
  // The order of the matrix that is left to factor once a diagonal range is eliminated.
  virtual Index factored_order() const { return size(); }
  virtual Path path() const = 0;
  // J without its terms of low rank or from products.
  virtual Jacobian& stored_part() { return *this; }

 protected:
  Numbers diagonal_;

 private:
  Numbers column_norms_;
  double gain_ = -1;
};

// A matrix that is factored by way of another.
class IndirectJacobian : public Jacobian {
 public:
  int iteration_budget() const override { return inner().iteration_budget(); }
  void count_iterations(int steps, bool were_enough) override {
    inner().count_iterations(steps, were_enough);
  }
  bool is_coarse() const override { return inner().is_coarse(); }
  bool make_sturdier() override { return inner().make_sturdier(); }
  void forgo_sturdy_factors() override { inner().forgo_sturdy_factors(); }
  double cost_in_solves() const override { return inner().cost_in_solves(); }
  double solve_cost() const override { return inner().solve_cost(); }
  Path path() const override { return inner().path(); }

 private:
  virtual Jacobian& inner() const = 0;
};

// What a Jacobian is for: constrained steps, steps without constraints, or such steps with a sparse
// J that must stay so.
enum class Use { kConstrained, kUnconstrained, kSparse };

// Measured: below this order, and without constraints, one LU is quicker than a search for blocks.
inline constexpr Index kSmallestStructured = 400;
// Factoring J whole is a fallback only up to this many times the order that elimination leaves.
inline constexpr Index kLargestFallback = 4;

// The Jacobian that suits J: this is the one place where its form is chosen. It may read J's memory
// for as long as it lives. `earlier`, which may be null, is the last one of the same problem, and
// hands on its analysis and its storage. Without constraints it copies what it needs, and it is
// null if J is best factored whole, which DenseSolver does.
std::unique_ptr<Jacobian> make_jacobian(const BlockMatrix& J, Jacobian* earlier,
                                        Use use = Use::kConstrained);

// The stored forms. The first is null unless a range on which J is diagonal is worth eliminating.
std::unique_ptr<Jacobian> eliminated_jacobian(const BlockMatrix& J, Jacobian* earlier);
std::unique_ptr<Jacobian> dense_jacobian(const BlockMatrix& J, Jacobian* earlier);
std::unique_ptr<Jacobian> sparse_jacobian(const BlockMatrix& J, Jacobian* earlier, Use use);

}  // namespace minmax

// All that the bindings see of the core. It holds no Eigen and no vector type, so the bindings are
// compiled once and linked with the build of the core for each instruction set.
#pragma once

#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <utility>

namespace minmax {

using Index = std::ptrdiff_t;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNoShift = std::numeric_limits<double>::quiet_NaN();
inline constexpr int kLargestDenseSize = 1 << 15;

struct SquareView {
  const double* data;
  std::ptrdiff_t size;
  bool is_row_major;
};

// Entry (i, j) is data[i·down + j·across].
struct StridedView {
  double operator()(Index i, Index j) const { return data[i * down + j * across]; }

  const double* data;
  Index height, width, down, across;
};

// How λ is chosen in F + (J + λI)dz = 0, and how accurately the equation is to be solved.
struct Request {
  double weight = 0;  // 6ρ, for λ = 6ρ‖dz‖; or 0, to hold λ at `shift`
  double shift = 0;   // with a weight, a guess at λ, or 0 for none
  // A residual is accepted if it is within any one of these fractions.
  double kappa = 0;      // of min(‖dz‖², ‖F‖): the paper's Condition 4.2
  double rtol = 0;       // of ‖F‖
  double step_rtol = 0;  // of λ‖dz‖
};

enum class Path { kLu, kHessenberg, kSchur, kSparseLu, kKrylov };

// Every field of a result except dz.
struct Outcome {
  explicit Outcome(Path taken) : path(taken) {}

  Path path;
  double shift = 0;
  double residual_norm = kInfinity;
  bool success = false;
  int iterations = 0;
  int factorizations = 0;
};

// The vectors of one solve, each of `size` numbers.
struct StepVectors {
  const double* F;
  double* dz;
  Index size;
};

// J, and the factors of J + σI for one σ. They may outlive a solve and serve the next.
class ShiftedFactors {
 public:
  virtual ~ShiftedFactors() = default;

  virtual void multiply(const double* x, double* product) = 0;
  virtual const double* column_norms() const = 0;
  virtual double norm() const = 0;

  // Factors J + shift·I, or returns false if it is singular.
  virtual bool factor(double shift) = 0;
  // `b` has a norm near 1, and may be the same vector as `x`.
  virtual void solve(const double* b, double* x) = 0;
  // The shift of the current factors, or NaN if there are none.
  virtual double shift() const = 0;
  // About how many solves take as long as a factorisation.
  virtual int cost_in_solves() const = 0;

  virtual bool is_single_precision() const { return false; }
  // Makes every later factorisation a float64 one.
  virtual void require_double_precision() {}
};

// A J that is known only by its products.
class Products {
 public:
  virtual ~Products() = default;

  virtual void multiply(const double* x, double* product) = 0;
  virtual bool has_preconditioner() const = 0;
  // result ≈ (J + shift·I)⁻¹x, linear in x.
  virtual void precondition(double shift, const double* x, double* result) = 0;
};

class DenseSolver;

// A DenseSolver, which reads J in place for as long as it lives.
class DenseHandle {
 public:
  DenseHandle(SquareView J, Path path);
  ~DenseHandle();

  Index size() const;
  double norm() const;
  void learn_from(const DenseHandle& earlier);
  void reduce();
  void multiply(const double* x, double* product) const;
  // dz = −(J + σI)⁻¹F by the current factors. False if there are none.
  bool apply_factors(StepVectors vectors);
  std::pair<double, double> phi(const Request& request, const double* F);
  Outcome solve(const Request& request, StepVectors vectors);

 private:
  std::unique_ptr<DenseSolver> solver_;
};

// One solve on a dense J, or nothing if F or J is not finite.
std::optional<Outcome> solve_dense(SquareView J, Path path, const Request& request,
                                   StepVectors vectors);

// Many dense equations of one size, each array with one member after another. J is row-major.
struct Stack {
  Index count, size;
  const double *F, *J;
  // Each member's 6ρ; or null, to hold each λ at `damping` times a typical ‖Jv‖/‖v‖.
  const double* weights;
  double damping, kappa, rtol;
  double* dz;
  Outcome* outcomes;
};

// A member whose F or J is not finite fails, with NaN for its step.
void solve_stack(const Stack& stack, Path path);

// ‖a − b‖, or ‖a‖ if `b` is null, without overflow or underflow; and aᵀb.
double distance(const double* a, const double* b, Index size);
double dot(const double* a, const double* b, Index size);

Outcome solve_by_factors(ShiftedFactors& factors, const Request& request, StepVectors vectors);

// `norm_J` is ‖J‖_F, or any number below it, such as 0. The solve raises it to the largest
// ‖Jv‖/‖v‖ that it meets, so the test of success is never looser than with the true norm.
Outcome solve_by_products(Products& J, double& norm_J, int max_products, const Request& request,
                          StepVectors vectors);

// product = B·x. A call to BLAS would wake its thread pool, which then competes with our threads.
void multiply(StridedView B, const double* x, double* product);

const char* eigen_version();

// Throws on Ctrl-C, or past the deadline of the current solve. It costs one look at a clock, and
// does nothing on a helper thread. The bindings define it.
void check_for_interrupt();

}  // namespace minmax

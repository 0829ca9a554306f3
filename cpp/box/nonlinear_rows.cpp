#include "nonlinear_rows.hpp"

namespace minmax {
namespace {

// diag(u)·J·diag(u).
class Rescaled final : public IndirectJacobian {
 public:
  Rescaled(Jacobian& J, const Numbers& u) : J_(J), u_(u), work_(u.size()) {
    diagonal_ = J.diagonal();
    for (Index i = 0; i < size(); ++i) diagonal_[i] *= u[i] * u[i];
  }

  void multiply(const double* x, double* product) override {
    J_.multiply(times_units(x, work_.data()), product);
    times_units(product, product);
  }
  void column_squares(const double* weights, double* squares) override {
    J_.column_squares(times_units(times_units(weights, work_.data()), work_.data()), squares);
    times_units(times_units(squares, squares), squares);
  }
  bool factor(const double* scale, const double* added) override {
    return J_.factor(times_units(scale, Numbers(size()).data()), added);
  }
  void solve(const double* b, double* x) override { J_.solve(b, x); }
  Jacobian& without_tails(const Numbers& axes) override {
    return *(shorter_ = std::make_unique<Rescaled>(J_.without_tails(axes), u_));
  }

 private:
  Jacobian& inner() const override { return J_; }
  double* times_units(const double* x, double* result) const {
    for (Index i = 0; i < size(); ++i) result[i] = u_[i] * x[i];
    return result;
  }

  Jacobian& J_;
  const Numbers& u_;
  Numbers work_;
  std::unique_ptr<Rescaled> shorter_;
};

}  // namespace

NonlinearRows::NonlinearRows(const Lifting& lifting, Index count)
    : lifting_(lifting),
      first_(lifting.dim() - count),
      lengths_(count, 1),
      units_(count ? lifting.box().size() : 0, 1),
      measure_(lifting.measure()) {}

Numbers NonlinearRows::scaled(Numbers w) const {
  for (Index i = first_; i < lifting_.dim(); ++i) w[i] /= units_[i];
  return w;
}

Numbers NonlinearRows::unscaled(Numbers w) const {
  for (Index i = first_; i < lifting_.dim(); ++i) w[i] *= units_[i];
  return w;
}

Point NonlinearRows::unscaled(Point point) const {
  for (Index i = first_; i < lifting_.dim(); ++i)
    point.w[i] *= units_[i], point.value[i] = point.F[i];
  return point;
}

void NonlinearRows::judge(Point& point) const {
  const Numbers copy = empty() ? Numbers() : unscaled(point.w), &w = empty() ? point.w : copy;
  lifting_.evaluate(w, point.F.data(), point.value);
  point.residual = lifting_.residual(w, point.F.data(), point.value);
  if (empty()) return;
  const Box& box = lifting_.box();
  Numbers errors{point.residual};
  for (Index i = first_; i < lifting_.dim(); ++i) {
    const auto error_at = [&](double s) {
      return std::abs(natural_error(s * w[i], point.F[i] / s, box.lower[i], box.upper[i]));
    };
    const double written = error_at(1), scaled = error_at(lengths_[i - first_]);
    if (scaled > written)
      errors.push_back(std::sqrt(scaled - written) * std::sqrt(scaled + written));
    point.value[i] *= units_[i];
  }
  point.residual = length(errors);
}

double NonlinearRows::violation(const Point& point) const {
  Numbers misses;
  for (Index i = first_; i < lifting_.dim(); ++i) {
    misses.push_back(lifting_.box().clip(i, -point.F[i]));
  }
  return length(misses);
}

bool NonlinearRows::have_left_model(const Point& origin, const Point& point) const {
  const double step = empty() ? 0 : distance(point.w.data(), origin.w.data(), first_);
  for (Index i = first_; i < lifting_.dim(); ++i) {
    const double expected = std::abs(origin.F[i]) + lengths_[i - first_] * step;
    if (std::abs(lifting_.box().clip(i, -point.F[i])) > kSettings.row_miss * expected) return true;
  }
  return false;
}

// If the entries are not known, products with a few irregular vectors show the lengths.
Jacobian& NonlinearRows::scaled(Jacobian& J) {
  if (empty()) return J;
  Numbers probe(J.size()), squares(J.size()), slopes(J.size());
  std::fill_n(probe.begin(), first_, 1);
  if (!J.iteration_budget()) J.column_squares(probe.data(), squares.data());
  for (int k = 1; J.iteration_budget() && k <= 2; ++k) {
    for (Index i = 0; i < first_; ++i) probe[i] = std::cos(double(i) * i * k + k);
    J.multiply(probe.data(), slopes.data());
    for (Index i = first_; i < lifting_.dim(); ++i) squares[i] += slopes[i] * slopes[i];
  }
  for (Index i = first_; i < lifting_.dim(); ++i) {
    if (squares[i] > 0 && squares[i] < kInfinity) lengths_[i - first_] = std::sqrt(squares[i]);
  }
  return *(J_ = std::make_unique<Rescaled>(J, units_));
}

// Deep inside a set the gradient may vanish, but it averages slack/distance on the way out.
Jacobian& NonlinearRows::rescale(Jacobian& J, Point& point, std::initializer_list<Point*> others,
                                 double length) {
  Numbers probe(J.size()), squares(J.size());
  std::fill_n(probe.begin(), first_, 1);
  J.column_squares(probe.data(), squares.data());
  const double size = std::sqrt(double(first_)) + distance(point.w.data(), nullptr, first_);
  for (Index i = first_; i < lifting_.dim(); ++i) {
    const double slope = J.iteration_budget() || squares[i] > 0 ? lengths_[i - first_] : 0;
    double s = std::hypot(slope, point.F[i] / size) / length;
    if (!(s > 0 && s < kInfinity)) s = 1;
    const auto convert = [&](Point& p) { p.w[i] *= units_[i] * s, p.value[i] = p.F[i] / s; };
    convert(point);
    for (Point* other : others) convert(*other);
    units_[i] = 1 / s;
    measure_.of_force[i] = std::max(s, 1.0), measure_.of_distance[i] = std::max(1 / s, 1.0);
  }
  return *(J_ = std::make_unique<Rescaled>(J, units_));
}

}  // namespace minmax

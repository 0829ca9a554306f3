#include "units.hpp"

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

Units::Units(const Lifting& lifting, Index nonlinear_rows)
    : lifting_(lifting),
      primal_(lifting.dim() - nonlinear_rows),
      lengths_(nonlinear_rows, 1),
      u_(nonlinear_rows ? lifting.box().size() : 0, 1),
      measure_(lifting.measure()) {}

Numbers Units::scaled(Numbers w) const {
  for (size_t i = primal_; i < w.size() && !are_users(); ++i) w[i] *= u_[0] / u_[i];
  return w;
}

Numbers Units::unscaled(Numbers w) const {
  for (size_t i = primal_; i < w.size() && !are_users(); ++i) w[i] *= u_[i] / u_[0];
  return w;
}

double Units::size_at(const Numbers& w) const {
  return start_.empty() ? kInfinity : length_ + distance(w.data(), start_.data(), primal_);
}

// Deep inside a set the gradient may vanish, but it averages slack/distance on the way out.
double Units::slope_of(Index i, const Point& point) const {
  const double slope = std::hypot(lengths_[i - primal_], point.F[i] / size_at(point.w));
  return slope > 0 && slope < kInfinity ? slope : 1;
}

// A nonlinear row's error must be small both as it is written, which the user can check, and at a
// gradient of length 1. A large c would make every multiplier negligible in the first sense, and a
// small c every violation.
void Units::judge(Point& point) const {
  const Numbers copy = are_users() ? Numbers() : unscaled(point.w),
                &w = are_users() ? point.w : copy;
  lifting_.evaluate(w, point.F.data(), point.value);
  point.residual = point.error = lifting_.residual(w, point.F.data(), point.value);
  if (are_users()) return;
  const Box& box = lifting_.box();
  Numbers errors{point.error};
  for (Index i = primal_; i < lifting_.dim(); ++i) {
    const auto error_at = [&](double s) {
      return std::abs(natural_error(s * w[i], point.F[i] / s, box.lower[i], box.upper[i]));
    };
    const double written = error_at(1), scaled = error_at(slope_of(i, point));
    if (scaled > written)
      errors.push_back(std::sqrt(scaled - written) * std::sqrt(scaled + written));
  }
  for (size_t i = 0; i < w.size(); ++i) point.value[i] *= u_[0] * u_[i];
  point.residual = point.error = length(errors);
  if (kappa_ != 1 && Index(w.size()) == box.size()) {  // no step starts from a folded point
    point.residual = std::max(aim(point.error), measure_(lifting_.box(), point.w, point.value));
  }
}

// If the entries are not known, products with a few irregular vectors show the lengths.
Jacobian& Units::scaled(Jacobian& J) {
  if (are_users()) return J;
  if (has_rows()) {
    Numbers probe(J.size()), squares(J.size()), slopes(J.size());
    std::fill_n(probe.begin(), primal_, 1);
    if (!J.iteration_budget()) J.column_squares(probe.data(), squares.data());
    for (int k = 1; J.iteration_budget() && k <= 2; ++k) {
      for (Index i = 0; i < primal_; ++i) probe[i] = std::cos(double(i) * i * k + k);
      J.multiply(probe.data(), slopes.data());
      for (Index i = primal_; i < lifting_.dim(); ++i) squares[i] += slopes[i] * slopes[i];
    }
    for (Index i = primal_; i < lifting_.dim(); ++i) lengths_[i - primal_] = std::sqrt(squares[i]);
  }
  return *(J_ = std::make_unique<Rescaled>(J, u_));
}

// The least and the greatest distance of the start from a limit, beyond rounding.
void Units::measure_gaps(const Point& start) {
  const Domain& box = lifting_.box();
  const double size = distance(start.w.data(), nullptr, primal_);
  const auto note = [&](double gap) {
    if (!(gap > kSettings.affine_error * size && gap < kHuge)) return;
    nearest_ = std::min(nearest_, gap), furthest_ = std::max(furthest_, gap);
  };
  for (Index i = 0; i < primal_; ++i)
    note(start.w[i] - box.lower[i]), note(box.upper[i] - start.w[i]);
  for (Index i = primal_; i < box.cones.first_tail(); ++i) {
    const double slack = start.value[i] / (i < lifting_.dim() ? lengths_[i - primal_] : 1);
    note(std::abs(slack));
    if (std::abs(slack) < kHuge) lengthen_to(std::abs(box.clip(i, -slack)));  // the way to the set
  }
  for (Index i = 0; i < primal_; ++i) is_open_ |= box.upper[i] - box.lower[i] >= kHuge;
  if (furthest_ == 0) furthest_ = kInfinity;
}

// Beside a bound, a slope that would cancel F within a few times the gap is that of a logarithm or
// a root. It holds only over that gap, so says nothing of the problem's length, unless it is all
// that there is.
void Units::drop_local_slopes(Jacobian& J, const Point& point, Numbers& probe) const {
  const double spread = kSettings.kappa_spread, least = kSettings.affine_error * furthest_;
  Numbers kept = probe;
  for (Index i = 0; i < primal_ && furthest_ < kInfinity; ++i) {
    const double gap = lifting_.box().room(i, point.w[i]);
    const double change = J.diagonal()[i] * std::max(gap, least);
    if (spread * gap < furthest_ && spread * change > std::abs(point.F[i])) kept[i] = 0;
  }
  if (length(kept) > 0) probe = std::move(kept);
}

// Over a distance L the forces are about ‖F‖ + gain·L. Any distance from a limit may be the one
// that matters, or none if some unknown has room and F a slope. So κ moves only if it suits none of
// them, and then to the nearest that it does.
std::pair<double, double> Units::suggest(Jacobian* J, const Point& point) {
  if (start_.empty()) measure_gaps(point);
  Numbers probe(point.w.size()), product(point.w.size());
  for (Index i = 0; i < primal_; ++i) probe[i] = i * i % 7 < 2 ? 1 : -1;
  if (J) drop_local_slopes(*J, point, probe), J->multiply(probe.data(), product.data());
  const double root = std::sqrt(double(primal_)), spread = kSettings.kappa_spread;
  const double gain = distance(product.data(), nullptr, primal_) / root;
  const double force = distance(point.F.data(), nullptr, primal_) / root;
  const double least = J ? 1 / (gain + force / nearest_) : 0;
  const double most = 1 / (gain + (is_open_ && (gain > 0 || !J) ? 0 : force / furthest_));
  if (start_.empty()) {
    start_.assign(point.w.begin(), point.w.begin() + primal_);
    lengthen_to(root * force / (gain + force / furthest_));
    if (!(length_ > 0 && length_ < kInfinity)) length_ = root + length(start_);
  }
  const double best = std::min(std::max(kappa_, least), most);
  const bool is_off =
      best > 1e-300 && best < 1e300 && (best > spread * kappa_ || kappa_ > spread * best);
  return {is_off ? std::ldexp(1.0, std::ilogb(best) / 2 * 2) : kappa_, gain};
}

void Units::choose(double kappa, double gradients, std::initializer_list<Point*> points) {
  for (Point* point : points) point->w = unscaled(std::move(point->w));
  u_.assign(lifting_.box().size(), 1 / std::sqrt(kappa_ = kappa));
  std::fill_n(u_.begin(), primal_, std::sqrt(kappa));
  for (Index i = primal_; i < lifting_.dim(); ++i) {
    const double s = slope_of(i, **points.begin()) / gradients;
    u_[i] /= s;
    measure_.of_force[i] = kappa == 1 ? std::max(s, 1.0) : 1;
    measure_.of_distance[i] = kappa == 1 ? std::max(1 / s, 1.0) : 1;
  }
  if (kappa != 1) users_measure_ = measure_;
  for (size_t i = 0; i < u_.size() && kappa != 1; ++i) {
    users_measure_.of_force[i] /= u_[0] * u_[i], users_measure_.of_distance[i] *= u_[i] / u_[0];
  }
  for (Point* point : points) point->w = scaled(std::move(point->w)), judge(*point);
}

double Units::violation(const Point& point) const {
  Numbers misses;
  for (Index i = primal_; i < lifting_.dim(); ++i) {
    misses.push_back(lifting_.box().clip(i, -point.F[i]));
  }
  return length(misses);
}

bool Units::have_left_model(const Point& origin, const Point& point) const {
  const double step = has_rows() ? distance(point.w.data(), origin.w.data(), primal_) : 0;
  for (Index i = primal_; i < lifting_.dim(); ++i) {
    const double expected = std::abs(origin.F[i]) + lengths_[i - primal_] * step;
    if (std::abs(lifting_.box().clip(i, -point.F[i])) > kSettings.row_miss * expected) return true;
  }
  return false;
}

}  // namespace minmax

#include "logarithms.hpp"

namespace minmax {
namespace {

// The probes are this many strides from the nearest. The first often makes the others needless.
constexpr int kProbeOrder[] = {1, 0, 2};

double spacing_at(double v, double side) {
  return std::abs(std::nextafter(v, side * kInfinity) - v);
}

}  // namespace

double Logarithms::Unknown::least_distance() const {
  return std::max(spacing_at(bound, side), kSettings.least_distance);
}

bool Logarithms::Unknown::has_underflowed(const Point& at) const {
  return distance(at) <= least_distance() && side * at.value[i] >= 0;
}

// At the distance r, rounded inward.
void Logarithms::Unknown::place(Point& at, double r) const {
  at.w[i] = bound + side * r;
  if (distance(at) < r) at.w[i] = std::nextafter(at.w[i], side * kInfinity);
}

Logarithms::Logarithms(const Lifting& lifting, Settings settings, const Point& start,
                       const Numbers& affine_from)
    : lifting_(lifting), box_(lifting.folded_box()), settings_(settings) {
  for (Index i = 0; i < settings.primal && start.residual < kInfinity; ++i) {
    const double z = start.w[i], room = box_.room(i, z), side = z - box_.lower[i] == room ? 1 : -1;
    if (!(room < std::max({settings.near, 10 * settings.tol, side * start.value[i]}))) continue;
    // On its bound F has been found finite. Nor is a singular F affine while its distance halves.
    if (box_.is_fixed(i) || !(room > 0 || (z == 0 && settings.hides_zero))) continue;
    if (!affine_from.empty() && box_.room(i, affine_from[i]) > 2 * room) continue;
    // Slightly unequal strides, so that a term such as log(x/y) changes too.
    const double stride = 3 + std::fmod(i * 0.6180339887, 1) / 20;
    Unknown u{i, side > 0 ? box_.lower[i] : box_.upper[i], side, 0, stride};
    u.nearest = std::max(kSettings.probe_spacings * u.least_distance(), kSettings.probe_distance);
    unknowns_.push_back(u);
  }
  if (unknowns_.empty()) rest();
  if (!unknowns_.empty()) point_ = trial_ = start;
}

std::vector<Index> Logarithms::singular() const {
  std::vector<Index> found;
  for (const Unknown& u : unknowns_) found.push_back(u.i);
  return found;
}

auto Logarithms::probe() -> Need {
  for (const Unknown& u : unknowns_) {
    u.place(trial_, u.nearest * std::exp(kProbeOrder[probes_] * u.stride));
    trial_.w[u.i] = box_.clip(u.i, trial_.w[u.i]);
  }
  return ask(Need::kProbe, &Logarithms::read_probe);
}

auto Logarithms::read_probe() -> Need {
  double noise = 0;  // a smooth F changes by far less than the square root of the distance moved
  for (Unknown& u : unknowns_) {
    u.probed[kProbeOrder[probes_]] = u.side * trial_.F[u.i];
    noise = std::max(noise, u.nearest * std::exp(u.stride));
  }
  const auto is_noise = [&, floor = std::sqrt(noise)](const Unknown& u, double change) {
    return std::abs(change) <= floor + kSettings.probe_rounding * std::abs(point_.F[u.i]);
  };
  const auto is_unchanged = [&](const Unknown& u) {
    return is_noise(u, u.probed[1] - u.side * point_.F[u.i]);
  };
  if (std::all_of(unknowns_.begin(), unknowns_.end(), is_unchanged))
    return unknowns_.clear(), rest();
  if (++probes_ < 3) return probe();

  trial_.w = point_.w;
  for (Unknown u : std::exchange(unknowns_, {})) {
    const double inner = std::abs(u.probed[1] - u.probed[0]);
    const double outer = std::abs(u.probed[2] - u.probed[1]);
    const bool persists = !is_noise(u, inner) && inner >= kSettings.persistence * outer;
    if (!persists && u.probed[0] != -kInfinity) continue;
    u.power = std::fmax(std::fmin(std::log(inner / outer) / u.stride, kSettings.largest_power), 0);
    u.place(trial_, std::max(u.distance(point_), u.least_distance()));
    unknowns_.push_back(u);
  }
  if (unknowns_.empty()) return rest();
  return trial_.w == point_.w ? measure_slopes() : ask(Need::kValue, &Logarithms::accept_start);
}

auto Logarithms::accept_start() -> Need {
  point_ = trial_;
  return measure_slopes();
}

auto Logarithms::measure_slopes() -> Need {
  if (!(point_.residual < kInfinity) || steps_++ == kSettings.most_logarithmic_steps) return rest();
  trial_ = point_;
  if (settings_.has_exact_jacobian) return linearise();
  for (const Unknown& u : unknowns_) u.place(trial_, kSettings.slope_ratio * u.distance(point_));
  return ask(Need::kProbe, &Logarithms::linearise);
}

auto Logarithms::linearise() -> Need {
  units_ = box_.movable();
  slopes_.resize(settings_.has_exact_jacobian ? 0 : settings_.primal);
  for (const Unknown& u : unknowns_) {
    if (!slopes_.empty()) {
      const double change = std::abs(trial_.F[u.i] - point_.F[u.i]);
      slopes_[u.i] = change / std::log(u.distance(trial_) / u.distance(point_));
    }
    u.place(trial_, std::max(u.distance(point_), kSettings.least_jacobian_distance));
    units_[u.i] = u.has_underflowed(point_) ? 0 : u.distance(trial_);
  }
  return ask(Need::kJacobian, &Logarithms::take_step);
}

auto Logarithms::take_step() -> Need {
  if (!K_) return rest();
  if (!face_) face_.emplace(lifting_, settings_.primal, *K_, point_, units_);
  face_->settle(*K_, point_, units_, slopes_);
  trial_.w = face_->end();
  for (const Unknown& u : unknowns_) {
    double logs = u.side * face_->step()[u.i];
    // Along F = c − r⁻ᵖ the exact step is this function of Newton's, which it equals for p = 0.
    if (u.power > 0) logs = -std::log1p(std::max(-u.power * logs, -0.999)) / u.power;
    const double r = u.distance(point_), wanted = r * std::exp(logs + kSettings.inward_margin);
    // Far from the bound the logarithm is no model of F, so r grows slowly there.
    const double most = std::max(2 * r, kSettings.near_singularity);
    u.place(trial_, std::max(std::min(wanted, most), u.least_distance()));
  }
  for (Index i = 0; i < box_.size(); ++i) trial_.w[i] = box_.clip(i, trial_.w[i]);
  return ask(Need::kValue, &Logarithms::judge_step);
}

auto Logarithms::judge_step() -> Need {
  point_ = trial_;
  const double earlier = std::exchange(error_, kInfinity);
  if (point_.residual <= settings_.tol) error_ = error_left();
  has_converged_ = error_ <= kSettings.wanted_logarithm ||
                   (earlier / 2 < error_ && error_ <= kSettings.accepted_logarithm);
  return has_converged_ ? rest() : measure_slopes();
}

// The longest next step in any log r, by the last factors, once G has lost what rounding explains.
double Logarithms::error_left() {
  Numbers weights(K_->size()), terms(K_->size());
  for (Index i = 0; i < settings_.primal; ++i) weights[i] = point_.w[i] * point_.w[i];
  K_->column_squares(weights.data(), terms.data());
  for (Index i = lifting_.dim(); i < K_->size(); ++i) {
    if (std::abs(trial_.value[i]) <= kSettings.face_rounding * std::sqrt(terms[i]))
      trial_.value[i] = 0;
  }
  for (const Unknown& u : unknowns_) {
    if (units_[u.i] == 0 && !u.has_underflowed(point_)) return kInfinity;
    if (units_[u.i] == 0) continue;
    const double logs = std::abs(point_.value[u.i]) * face_->compliance(u.i) / units_[u.i];
    const bool is_exact = logs * u.distance(point_) <= 2 * spacing_at(point_.w[u.i], u.side);
    if (is_exact || u.has_underflowed(point_)) trial_.value[u.i] = 0;
  }
  if (!face_->holds_at(trial_)) return kInfinity;
  double error = 0;
  for (const Unknown& u : unknowns_) {
    if (!(std::abs(face_->step()[u.i]) <= error)) error = std::abs(face_->step()[u.i]);
  }
  return error;
}

}  // namespace minmax

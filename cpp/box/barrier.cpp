#include "barrier.hpp"

namespace minmax {
namespace {

// Corrections for curvature stop at one that leaves less than this share of the step's length.
constexpr double kKeptLength = 0.5;
constexpr int kCurvatureCorrectors = 2;

}  // namespace

Barrier::Barrier(const Box& box, LinearModel& model, AddCurvature add_curvature)
    : box_(box), model_(model), add_curvature_(std::move(add_curvature)), guess_(box.size()) {
  for (Index i = 0; i < box.size(); ++i) {
    if (box.is_fixed(i)) continue;
    for (const auto& [sign, bound] : {std::pair(1, box.lower[i]), std::pair(-1, box.upper[i])}) {
      if (!(sign * bound > -kHuge)) continue;
      at_.push_back(int(i)), signs_.push_back(sign), bounds_.push_back(bound);
    }
  }
  for (Numbers* v : {&gaps_, &duals_, &inverse_gaps_, &inverse_duals_}) v->resize(count());
  is_distant_.resize(count());
}

// Scaling z up and the multipliers down by one factor leaves the constraints' rows as they are, so
// equilibration cannot choose that factor. It is chosen here so that the sizes to be expected of
// the two are equal, as the primal weight is in Applegate and others (2021). Returns that size.
double Barrier::weigh_multipliers(const Point& from, double distant) {
  const Index d = model_.first_multiplier, n = box_.size();
  Numbers &unit = model_.unit, primal, dual, probe(n), product;
  const auto note = [&](Numbers& sizes, double size) {
    if (size > 0 && size <= distant) sizes.push_back(size);
  };
  for (Index i = 0; i < n; ++i) {
    if (box_.is_fixed(i)) continue;
    note(i < d ? dual : primal, unit[i] * std::abs(from.value[i]));
    if (i >= d) continue;
    probe[i] = i * i % 7 < 2 ? unit[i] : -unit[i];
    note(primal, (from.w[i] - box_.lower[i]) / unit[i]);
    note(primal, (box_.upper[i] - from.w[i]) / unit[i]);
  }
  model_.multiply(probe, product);
  product.resize(d);
  const auto typical = [](const Numbers& v) {
    return length(v) / std::sqrt(std::max<double>(v.size(), 1));
  };
  const double of_z = typical(primal);
  const double of_multipliers =
      typical(dual) + of_z * model_.scaled_length(product) / std::sqrt(double(d));
  if (!(of_z > 0 && of_multipliers > 0)) return 0;
  const double factor = std::sqrt(of_z / of_multipliers);
  for (Index i = 0; i < n; ++i) unit[i] *= i < d ? factor : 1 / factor;
  return of_z / factor;
}

void Barrier::first_point(const Point& from, Numbers& w) {
  const Numbers& unit = model_.unit;
  const Index n = box_.size();
  const auto force_on = [&](Index i) { return unit[i] * std::abs(from.value[i]); };
  double push = 0, reach = 0;
  for (Index i = 0; i < n; ++i) {
    push = std::max(push, unit[i] * std::abs(box_.unresisted(i, from.w[i], from.value[i])));
  }
  // The multiplier of a distant limit is pressed against its bound by an enormous slack.
  std::vector<char> is_pressed(n);
  for (const int i : at_) is_pressed[i] = force_on(i) > kSettings.distant * push;
  const double expected = weigh_multipliers(from, kSettings.distant * push);
  Numbers& D = model_.blank_diagonal(box_);
  for (const int i : at_) D[i] = is_pressed[i] ? kInfinity : 1 / (unit[i] * unit[i]);
  model_.factor();
  Numbers step(n), gaps, duals;
  model_.system.solve_roughly(from.value, step);
  w.resize(n);
  for (Index i = 0; i < n; ++i) {
    w[i] = from.w[i] + step[i];
    reach = std::max(reach, std::abs(step[i]) / unit[i]);
  }
  double violation = 0;
  for (Index k = 0; k < count(); ++k) {
    const int i = at_[k];
    const double gap = gap_at(k, w) / unit[i];
    if ((is_distant_[k] = is_pressed[i] || gap > kSettings.distant * reach)) continue;
    violation = std::max(violation, -gap);
    gaps.push_back(std::abs(gap)), duals.push_back(std::abs(step[i]) / unit[i]);
  }
  const double size = duals.empty() ? 0 : *std::max_element(duals.begin(), duals.end());
  const double typical = gaps.empty() ? reach : median(gaps);
  double margin =
      std::max({violation, typical, kSettings.of_duals * size, kSettings.of_expected * expected}) /
      2;
  if (!(margin > 0)) margin = 1;
  first_gaps_ = margin;
  first_duals_ = std::max(size > 0 ? size : margin, kSettings.of_expected * expected) / 2;
  for (Index i = 0; i < n; ++i) {
    const double share = is_pressed[i] ? std::min(first_duals_ / force_on(i), 1.0) : 1;
    w[i] = box_.inside(i, w[i], share * margin * unit[i]);
  }
}

void Barrier::start_at(const Point& point) {
  work_.clear();
  const auto balancing = [&](Index k) { return std::max(signs_[k] * point.value[at_[k]], 0.0); };
  for (Index k = 0; k < count(); ++k) {
    gaps_[k] = std::max(gap_at(k, point.w), 1e-150);
    const int i = at_[k];
    const double room = std::max(box_.upper[i] / 2 - box_.lower[i] / 2, 1e-150) / model_.unit[i];
    const double stiffness =
        room < first_gaps_ ? kSettings.narrow_stiffness * first_gaps_ / room : 1;
    duals_[k] = balancing(k) + stiffness * first_duals_ / model_.unit[i];
    if (!is_distant_[k]) work_.push_back(gaps_[k] * duals_[k]);
  }
  const double ceiling =
      work_.empty() ? first_duals_ * first_duals_ : kSettings.widest_spread * median(work_);
  for (Index k = 0; k < count(); ++k) {
    const bool may_balance = !is_distant_[k] || gaps_[k] < first_duals_ * model_.unit[at_[k]];
    duals_[k] = std::min(duals_[k], std::max(ceiling / gaps_[k], may_balance ? balancing(k) : 0));
  }
  update_mean_product();
}

void Barrier::update_mean_product() {
  mean_product_ = count() ? dot(gaps_, duals_) / count() : 0;
  for (Index k = 0; k < count(); ++k)
    inverse_gaps_[k] = 1 / gaps_[k], inverse_duals_[k] = 1 / duals_[k];
}

double Barrier::own_residual() const {
  double squares = 0;
  for (Index k = 0; k < count(); ++k) squares += std::pow(std::min(gaps_[k], duals_[k]), 2);
  return std::sqrt(squares);
}

double Barrier::imbalance(const Numbers& value) {
  work_.resize(value.size());
  for (Index i = 0; i < box_.size(); ++i) work_[i] = box_.is_fixed(i) ? 0 : value[i];
  for (Index k = 0; k < count(); ++k) work_[at_[k]] -= signs_[k] * duals_[k];
  return model_.scaled_length(work_);
}

const Direction& Barrier::direction(const Numbers& value, double least_centring) {
  Numbers& D = model_.blank_diagonal(box_);
  for (Index k = 0; k < count(); ++k) D[at_[k]] += duals_[k] * inverse_gaps_[k];
  model_.factor();
  // Only the direction that is taken has to be accurate. If that needs better factors, its targets
  // came from poor ones, and are found again.
  for (int made = -1; made != model_.system.factorizations();) {
    made = model_.system.factorizations();
    predict_and_correct(value, least_centring);
    model_.system.improve(direction_.force, direction_.w, model_.rtol());
  }
  model_.last_change(direction_.w, direction_.change);
  complete(direction_);
  return direction_;
}

// Finds a direction from its targets, by the factors alone.
void Barrier::solve_for(const Numbers& value, Direction& d) {
  d.force = value;
  for (Index k = 0; k < count(); ++k)
    d.force[at_[k]] -= signs_[k] * d.targets[k] * inverse_gaps_[k];
  d.w.resize(value.size()), d.gaps.resize(count()), d.duals.resize(count());
  model_.system.solve_roughly(d.force, d.w);
  complete(d);
}

// The moves of the gaps and duals, and the longest step, follow from dw.
void Barrier::complete(Direction& d) const {
  for (Index k = 0; k < count(); ++k) d.gaps[k] = signs_[k] * d.w[at_[k]];
  double fastest = 0;
  for (Index k = 0; k < count(); ++k) {
    d.duals[k] = (d.targets[k] - duals_[k] * d.gaps[k]) * inverse_gaps_[k] - duals_[k];
    fastest =
        std::max(fastest, -std::min(d.gaps[k] * inverse_gaps_[k], d.duals[k] * inverse_duals_[k]));
  }
  const double margin = std::clamp(std::abs(fastest - 1), kSettings.least_margin, kSettings.margin);
  d.length = std::min((1 - margin) / std::max(fastest, 0.5), 1.0);
}

void Barrier::predict_and_correct(const Numbers& value, double least_centring) {
  Direction& d = direction_;
  d.targets.assign(count(), least_centring == 1 ? mean_product_ : 0);
  if (count() == 0 || least_centring == 1) return solve_for(value, d);
  solve_for(value, d);
  double reached = 0;
  for (Index k = 0; k < count(); ++k) {
    reached += (gaps_[k] + d.length * d.gaps[k]) * (duals_[k] + d.length * d.duals[k]);
  }
  const double share = std::min(reached / count() / mean_product_, 1.0);
  const double level = std::max(share * share * share, least_centring) * mean_product_;
  for (Index k = 0; k < count(); ++k) d.targets[k] = level - d.gaps[k] * d.duals[k];
  solve_for(value, d);
  correct_centrality(add_curvature_ ? correct_for_curvature(value, level) : value, level);
}

// A step along a ball's tangent leaves the ball by a term of second order, which late in a solve is
// far larger than the products. These correctors cancel such terms, and those of the products, at
// the length of the last direction. Returns the value of G for which the direction was found.
const Numbers& Barrier::correct_for_curvature(const Numbers& value, double level) {
  bent_ = value;
  for (int made = 0; made < kCurvatureCorrectors; ++made) {
    const Direction& d = direction_;
    add_curvature_(d.w, d.length, work_ = value);
    trial_.targets.resize(count());
    for (Index k = 0; k < count(); ++k)
      trial_.targets[k] = level - d.length * d.gaps[k] * d.duals[k];
    solve_for(work_, trial_);
    if (!(trial_.length >= kKeptLength * d.length)) break;
    std::swap(direction_, trial_), bent_.swap(work_);
  }
  return bent_;
}

// Gondzio's correctors bring the products of a longer step back near `level`.
void Barrier::correct_centrality(const Numbers& value, double level) {
  if (model_.J->iteration_budget()) return;
  const int affordable = std::min(1 + int(model_.J->cost_in_solves() / kSettings.corrector_cost),
                                  kSettings.most_correctors);
  for (int made = 0; made < affordable && direction_.length <= kSettings.nearly_whole; ++made) {
    const Direction& d = direction_;
    const double aim = std::min(d.length + kSettings.further, 1.0);
    trial_.targets.resize(count());
    for (Index k = 0; k < count(); ++k) {
      const double product = (gaps_[k] + aim * d.gaps[k]) * (duals_[k] + aim * d.duals[k]);
      const double centred =
          std::min(std::max(product, level / kSettings.central), level * kSettings.central);
      trial_.targets[k] = d.targets[k] + std::max(centred - product, -level * kSettings.central);
    }
    solve_for(value, trial_);
    if (!(trial_.length > d.length)) return;
    std::swap(direction_, trial_);
  }
}

void Barrier::advance(double length) {
  Guess next(box_.size());
  for (Index k = count(); k-- > 0;) {
    const double gap = length * direction_.gaps[k], dual = length * direction_.duals[k];
    // Tapia's indicator: at a bound that holds, the gap shrinks faster than the dual.
    if (gap * inverse_gaps_[k] < dual * inverse_duals_[k]) next[at_[k]] = signs_[k] > 0 ? -1 : 1;
    gaps_[k] += gap, duals_[k] += dual;
  }
  is_settled_ = length > kSettings.long_step && next == guess_;
  guess_.swap(next);
  update_mean_product();
}

}  // namespace minmax

#include "barrier.hpp"

#include "../cones/orthant.hpp"

namespace minmax {

Barrier::Barrier(const Domain& box, LinearModel& model)
    : box_(box), model_(model), guess_(box.size()) {
  for (Index i = 0; i < box.size(); ++i) {
    if (box.is_fixed(i)) continue;
    for (const auto& [sign, bound] : {std::pair(1, box.lower[i]), std::pair(-1, box.upper[i])}) {
      if (!(sign * bound > -kHuge)) continue;
      at_.push_back(int(i)), signs_.push_back(sign), bounds_.push_back(bound);
    }
  }
  const Index bounds = count() - box.cones.count();
  cones_.push_back(std::make_unique<Orthant>(at_.data(), signs_.data(), bounds));
  if (box.cones.count()) cones_.push_back(second_order_pairs(box.cones, model.system.rises()));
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
  for (Index i = 0; i < box_.cones.first_tail(); ++i) {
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
  // With no limits, the only gaps may be the rounding in equalities that earlier steps have met.
  if (!(of_z > 0 && of_multipliers > 0) || count() == 0) return 0;
  const double factor = std::sqrt(of_z / of_multipliers);
  for (Index i = 0; i < n; ++i) unit[i] *= i < d ? factor : 1 / factor;
  return of_z / factor;
}

void Barrier::first_point(const Point& start, Numbers& w) {
  const Numbers& unit = model_.unit;
  const Index n = box_.cones.first_tail();
  Point from = start;
  box_.cones.find_slacks(from.value);
  // A cone's head is the length of a vector, so sizes are compared with that of one entry.
  const auto of_one = [&](Index i) {
    return i < box_.cones.first
               ? 1
               : 1 / std::sqrt(double(box_.cones.tail(i - box_.cones.first).size()));
  };
  for (Index i = box_.cones.first; i < n; ++i) from.value[i] *= of_one(i);
  const auto force_on = [&](Index i) { return unit[i] * std::abs(from.value[i]); };
  double push = 0, reach = 0;
  for (Index i = 0; i < n; ++i) {
    push = std::max(push, unit[i] * std::abs(box_.Box::unresisted(i, from.w[i], from.value[i])));
  }
  // The multiplier of a distant limit is pressed against its bound by an enormous slack.
  std::vector<char> is_pressed(n);
  for (const int i : at_) is_pressed[i] = force_on(i) > kSettings.distant * push;
  // A ball's radius says how large z may be, as the distance to a bound does.
  for (Index i = box_.cones.first; i < n; ++i) from.value[i] = of_one(i) * start.value[i];
  const double expected = weigh_multipliers(from, kSettings.distant * push);
  // A cone acts as a bound on its slack would, and is as stiff across its axis as along it.
  box_.hold(Guess(box_.size()), unit, start.value, w = start.w, model_.D);
  Numbers& D = model_.D.diagonal;
  for (const int i : at_) D[i] = is_pressed[i] ? kInfinity : 1 / (unit[i] * unit[i]);
  for (Index k = 0; k < box_.cones.count(); ++k) {
    const double stiffness = std::exchange(D[box_.cones.first + k], 0);
    model_.D.spectra[k] = {stiffness / 2, kInfinity, stiffness};
  }
  model_.factor();
  Numbers step(box_.size()), gaps, duals;
  model_.system.solve_roughly(start.value, step);
  for (Index i = 0; i < n; ++i) w[i] = start.w[i] + step[i];
  for (Index i = n; i < box_.size(); ++i) w[i] = box_.cones.apexes[i - box_.cones.first];
  for (Index i = 0; i < n; ++i) reach = std::max(reach, std::abs(step[i]) / unit[i]);
  double violation = 0;
  for (Index k = 0; k < count(); ++k) {
    const int i = at_[k];
    const double gap = of_one(i) * gap_at(k, w) / unit[i];
    if ((is_distant_[k] = is_pressed[i] || gap > kSettings.distant * reach)) continue;
    violation = std::max(violation, -gap);
    gaps.push_back(std::abs(gap)), duals.push_back(of_one(i) * std::abs(step[i]) / unit[i]);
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
  Numbers gaps(count()), duals(count());
  work_.clear();
  const auto balancing = [&](Index k) { return std::max(signs_[k] * point.value[at_[k]], 0.0); };
  for (Index k = 0; k < count(); ++k) {
    gaps[k] = std::max(gap_at(k, point.w), 1e-150);
    const int i = at_[k];
    const double room = std::max(box_.upper[i] / 2 - box_.lower[i] / 2, 1e-150) / model_.unit[i];
    const double stiffness =
        room < first_gaps_ ? kSettings.narrow_stiffness * first_gaps_ / room : 1;
    duals[k] = balancing(k) + stiffness * first_duals_ / model_.unit[i];
    if (!is_distant_[k]) work_.push_back(gaps[k] * duals[k]);
  }
  const double ceiling =
      work_.empty() ? first_duals_ * first_duals_ : kSettings.widest_spread * median(work_);
  for (Index k = 0; k < count(); ++k) {
    const bool may_balance = !is_distant_[k] || gaps[k] < first_duals_ * model_.unit[at_[k]];
    duals[k] = std::min(duals[k], std::max(ceiling / gaps[k], may_balance ? balancing(k) : 0));
  }
  for (size_t c = 0; c < cones_.size(); ++c) {
    const Index first = c * (count() - box_.cones.count());
    cones_[c]->start(point.w, point.value, gaps.data() + first, duals.data() + first);
  }
  update_mean_product();
}

void Barrier::update_mean_product() {
  double total = 0;
  for (const auto& cone : cones_) total += cone->product();
  mean_product_ = count() ? total / count() : 0;
}

double Barrier::own_residual() const {
  double squares = 0;
  for (const auto& cone : cones_) squares += cone->own_squares();
  return std::sqrt(squares);
}

double Barrier::imbalance(const Numbers& value) {
  work_.resize(value.size());
  for (Index i = 0; i < box_.size(); ++i) work_[i] = box_.is_fixed(i) ? 0 : value[i];
  for (const auto& cone : cones_) cone->subtract_duals(work_);
  return model_.scaled_length(work_);
}

const Direction& Barrier::direction(const Numbers& value, double least_centring) {
  box_.clear(model_.D);
  for (const auto& cone : cones_) cone->add_scaling(model_.D);
  model_.factor();
  // Only the direction that is taken has to be accurate. If that needs better factors, its targets
  // came from poor ones, and are found again.
  for (int made = -1; made != model_.system.factorizations();) {
    made = model_.system.factorizations();
    predict_and_correct(value, least_centring);
    model_.system.improve(direction_.force, direction_.w, model_.rtol());
  }
  model_.system.change(direction_.w, direction_.change);
  complete(direction_);
  return direction_;
}

// Finds a direction from its targets, by the factors alone.
void Barrier::solve_for(const Numbers& value, Direction& d) {
  d.force = value;
  for (size_t c = 0; c < cones_.size(); ++c) cones_[c]->subtract_pull(d.moves[c], d.force);
  d.w.resize(value.size());
  model_.system.solve_roughly(d.force, d.w);
  complete(d);
}

// The moves of the gaps and duals, and the longest step, follow from dw.
void Barrier::complete(Direction& d) const {
  double fastest = 0;
  for (size_t c = 0; c < cones_.size(); ++c)
    fastest = std::max(fastest, cones_[c]->complete(d.w, d.moves[c]));
  const double margin = std::clamp(std::abs(fastest - 1), kSettings.least_margin, kSettings.margin);
  d.length = std::min((1 - margin) / std::max(fastest, 0.5), 1.0);
}

void Barrier::predict_and_correct(const Numbers& value, double least_centring) {
  Direction& d = direction_;
  aim(least_centring == 1 ? mean_product_ : 0, 0, d);
  solve_for(value, d);
  if (count() == 0) return;
  if (least_centring == 1) return correct_for_curvature(value, mean_product_);
  double reached = 0;
  for (size_t c = 0; c < cones_.size(); ++c)
    reached += cones_[c]->product_after(d.moves[c], d.length);
  const double share = std::min(reached / count() / mean_product_, 1.0);
  const double level = std::max(share * share * share, least_centring) * mean_product_;
  aim(level, 1, d);
  solve_for(value, d);
  correct_for_curvature(value, level);
  correct_centrality(value, level);
}

// Sets the targets of `d`, with that share of the present direction's second-order terms.
void Barrier::aim(double level, double weight, Direction& d) const {
  for (size_t c = 0; c < cones_.size(); ++c)
    cones_[c]->aim(level, direction_.moves[c], weight, d.moves[c]);
}

// A step along a cone's tangent leaves it by a term of second order, which one corrector only
// estimates. Each of these cancels that of the last direction, at its length.
void Barrier::correct_for_curvature(const Numbers& value, double level) {
  for (int made = 0; made < kSettings.curvature_correctors && box_.cones.count(); ++made) {
    aim(level, direction_.length, trial_);
    solve_for(value, trial_);
    if (!(trial_.length >= kSettings.kept_length * direction_.length)) return;
    std::swap(direction_, trial_);
  }
}

// Gondzio's correctors bring the products of a longer step back near `level`.
void Barrier::correct_centrality(const Numbers& value, double level) {
  if (model_.J->iteration_budget()) return;
  const int affordable = std::min(1 + int(model_.J->cost_in_solves() / kSettings.corrector_cost),
                                  kSettings.most_correctors);
  for (int made = 0; made < affordable && direction_.length <= kSettings.nearly_whole; ++made) {
    const Direction& d = direction_;
    const double reach = std::min(d.length + kSettings.further, 1.0);
    for (size_t c = 0; c < cones_.size(); ++c)
      cones_[c]->recentre(d.moves[c], reach, level, trial_.moves[c]);
    solve_for(value, trial_);
    if (!(trial_.length > d.length)) return;
    std::swap(direction_, trial_);
  }
}

void Barrier::advance(double length, Point& point) {
  Guess next(box_.size());
  for (size_t c = 0; c < cones_.size(); ++c)
    cones_[c]->advance(direction_.w, direction_.moves[c], length, next);
  for (const auto& cone : cones_) cone->settle(point.w, point.value);
  is_settled_ = length > kSettings.long_step && next == guess_;
  guess_.swap(next);
  update_mean_product();
}

}  // namespace minmax

// A problem's own length, by which the automatic tolerance judges a point. docs/statuses.md states
// the rule.
#pragma once

#include <algorithm>
#include <cmath>

#include "interface.hpp"

namespace minmax {

struct Lengths {
  // One length is far beyond another at this multiple of it.
  static constexpr double kFar = 100;
  // Lengths within this factor of 1 are relied on in full, and others down to this share.
  static constexpr double kOrdinary = 10, kLeastTrust = 1e-3;
  // No length is below this share of the size, since seven digits of it would be near rounding.
  static constexpr double kFinest = 1e-6;

  // The step from `before` to z has multiplied the residual by `fall`.
  Lengths(const double* z, const double* start, const double* before, Index dim, double fall,
          bool is_doubted)
      : size(distance(z, nullptr, dim)),
        moved(distance(z, start, dim)),
        step(before == start ? moved : distance(z, before, dim)) {
    // It is the lesser of two distances, since either the origin or the start may be remote. But a
    // short move may only mean a good start, and a point within its error of the origin has no
    // size, so there 1 decides.
    own = moved > 0 ? std::min(size, std::max(moved, 1.0)) : size;
    if (size <= kFar * fall * step) own = std::max(own, std::min(moved, 1.0));
    // If both are remote, F's features are far shorter than either distance. That cannot be seen,
    // so any sign of unusual units costs up to three more digits.
    is_doubted |= size > kFar * std::max(moved, std::sqrt(double(dim)));
    trusted = own * std::clamp(kOrdinary * std::min(own, 1 / std::max(own, 1.0)), kLeastTrust, 1.0);
    if (is_doubted && moved > 0) trusted = kLeastTrust * std::min(own, moved);
    trusted = std::max(trusted, kFinest * size);
  }

  // The distances from the origin, from the start and from `before`.
  double size, moved, step;
  // The problem's length, and the part of it that is relied on.
  double own, trusted;
};

}  // namespace minmax

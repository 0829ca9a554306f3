// Work on the members of a batch, which are independent of each other.
#pragma once

#include "../core/interface.hpp"

namespace minmax {

// Calls work(0), …, work(count − 1) on threads, and passes on an exception of any of them.
// `size` is the order of a member's matrix.
void for_each_member(Index count, Index size, const std::function<void(Index)>& work);

}  // namespace minmax

// Colours for the columns of a square pattern, such that no two of one colour share a row. One
// difference of F then gives all the columns of a colour (Curtis, Powell and Reid, 1974).
#pragma once

#include "matrix.hpp"

namespace minmax::sparse {

// Greedy, from the pattern by rows and by columns.
inline std::vector<int> colour_columns(const Block& rows, const Block& columns) {
  const int size = rows.height;
  std::vector<int> colours(size, size), barred_for(size + 1, -1);
  for (int j = 0; j < size; ++j) {
    for (int k = columns.starts[j]; k < columns.starts[j + 1]; ++k) {
      const int i = columns.columns[k];
      for (int other = rows.starts[i]; other < rows.starts[i + 1]; ++other) {
        barred_for[colours[rows.columns[other]]] = j;
      }
    }
    int colour = 0;
    while (barred_for[colour] == j) ++colour;
    colours[j] = colour;
  }
  return colours;
}

}  // namespace minmax::sparse

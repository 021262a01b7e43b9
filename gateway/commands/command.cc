#include "gateway/commands/command.h"

#include <algorithm>

#include "gateway/text/ascii.h"
#include "gateway/text/numbers.h"

namespace fusee {

std::vector<size_t> movable_keys(const KeySpec& spec, Words words) {
  if (spec.find != nullptr) return spec.find(words);
  const ptrdiff_t size = std::ssize(words);
  ptrdiff_t first = spec.first;
  ptrdiff_t last = 0;
  if (spec.counted) {
    const int64_t count = parse_integer(words[first]).value_or(0);
    if (count < 0 || count >= size - first) return {};
    last = first++ + count;
  } else {
    const std::string keyword = lower_case(spec.keyword);
    while (first < size && !is_keyword(words[first], keyword)) ++first;
    ++first;
    last = spec.last >= 0 ? first + spec.last
                          : first + (size - first) / std::max(spec.limit, 1) + spec.last;
  }
  std::vector<size_t> indexes;
  for (ptrdiff_t at = first; at <= last && at < size; at += spec.step) indexes.push_back(at);
  return indexes;
}

}  // namespace fusee

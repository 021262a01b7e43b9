#include "gateway/commands/command.h"

#include "gateway/text/numbers.h"

namespace fusee {

// A keyword only describes a spec to clients. Since a value may be spelled like it, the keys are
// placed by `find`, which walks the options as the command does.
std::vector<size_t> movable_keys(const KeySpec& spec, Words words) {
  if (spec.find != nullptr) return spec.find(words);
  const int64_t count = parse_integer(words[spec.first]).value_or(0);
  if (count < 0 || count >= std::ssize(words) - spec.first) return {};
  std::vector<size_t> indexes;
  for (int64_t at = 1; at <= count; at += spec.step) indexes.push_back(spec.first + at);
  return indexes;
}

}  // namespace fusee

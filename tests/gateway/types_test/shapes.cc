#include "tests/gateway/types_test/shapes.h"

#include <algorithm>
#include <random>

namespace fusee::test {
namespace {

std::vector<std::string_view> parts_of_shape(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (size_t start = 0; start <= text.size(); start += parts.back().size() + 1) {
    parts.push_back(text.substr(start, text.find(separator, start) - start));
  }
  return parts;
}

class ShapeDice {
 public:
  ShapeDice(const Shapes& shapes, uint64_t seed) : shapes_(shapes), random_(seed) {}

  Args request() {
    Args words;
    for (std::string_view word : parts_of_shape(pick(shapes_.requests), ' ')) {
      for (uint64_t left = take_repeats(word); left > 0; --left) expand(word, words);
    }
    if (below(60) == 0) words.emplace_back("stray");
    if (below(60) == 0 && words.size() > 1) words.pop_back();
    return words;
  }

 private:
  uint64_t below(uint64_t limit) { return random_() % limit; }
  std::string_view pick(const std::vector<std::string_view>& all) { return all[below(all.size())]; }

  uint64_t take_repeats(std::string_view& word) {
    const char mark = word.back();
    if (word.size() == 1 || (mark != '?' && mark != '+' && mark != '*')) return 1;
    word.remove_suffix(1);
    if (mark == '?') return below(2);
    return mark == '+' ? 1 + below(8) : below(below(4) == 0 ? 1500 : 100);
  }

  int64_t number_in(std::string_view range) {
    const int64_t low = std::stoll(std::string(range));
    const int64_t high = std::stoll(std::string(range.substr(range.find("..") + 2)));
    return low + static_cast<int64_t>(below(high - low + 1));
  }

  std::string bytes(size_t size) {
    const uint64_t kind = below(3);
    std::string text(size, kind == 0 ? '\0' : '\xff');
    if (kind == 2) std::ranges::generate(text, [this] { return static_cast<char>(random_()); });
    return text;
  }

  void expand(std::string_view choices, Args& words) {
    for (const std::string_view part : parts_of_shape(pick(parts_of_shape(choices, '|')), ',')) {
      if (part.starts_with('<')) {
        expand(shapes_.names.at(part), words);
      } else if (part.starts_with("bytes:")) {
        words.push_back(bytes(number_in(part.substr(6))));
      } else if (part.find("..") != std::string_view::npos) {
        words.push_back(std::to_string(number_in(part)));
      } else {
        words.emplace_back(part);
      }
    }
  }

  const Shapes& shapes_;
  std::mt19937_64 random_;
};

}  // namespace

std::vector<Args> Shapes::draw(uint64_t seed, size_t count) const {
  ShapeDice dice(*this, seed);
  std::vector<Args> drawn(count);
  for (Args& request : drawn) request = dice.request();
  return drawn;
}

}  // namespace fusee::test

#include "tests/gateway/comparison.h"

#include <algorithm>
#include <cstdlib>

#include "gateway/text/ascii.h"

namespace fusee::test {
namespace {

// Tests give absolute deadlines from this time on, and relative ones that end long before it.
constexpr int64_t kFixedDeadlinesFromSeconds = 4'000'000'000;
constexpr int64_t kClockSlackSeconds = 60;

std::vector<std::string> sorted(std::vector<std::string> elements) {
  std::ranges::sort(elements);
  return elements;
}

// Each field with its value, in no particular order.
std::vector<std::string> sorted_pairs(const std::string& reply) {
  const std::vector<std::string> elements = elements_of(reply);
  std::vector<std::string> pairs((elements.size() + 1) / 2);
  for (size_t i = 0; i < elements.size(); ++i) pairs[i / 2] += elements[i];
  return sorted(pairs);
}

bool is_unordered(const std::string& name) {
  return std::ranges::count(args_of("keys hkeys hvals smembers sinter sunion sdiff"), name) > 0;
}

bool times_agree(const std::string& name, int64_t ours, int64_t theirs) {
  const int64_t per_second = name.starts_with('p') ? 1000 : 1;
  const bool fixed = name.ends_with("time") && theirs >= kFixedDeadlinesFromSeconds * per_second;
  return !fixed && ours > 0 && theirs > 0 &&
         std::abs(ours - theirs) <= kClockSlackSeconds * per_second;
}

std::vector<std::string> without_id(const std::string& hello) {
  std::vector<std::string> fields = elements_of(hello);
  fields.at(7).resize(1);
  return fields;
}

bool agree(const Args& request, const std::string& ours, const std::string& theirs) {
  if (ours == theirs) return true;
  if (ours[0] != theirs[0] || ours[0] == '-') return false;
  const std::string name = lower_case(request[0]);
  if (name.ends_with("ttl") || name.ends_with("expiretime")) {
    return times_agree(name, integer_of(ours), integer_of(theirs));
  }
  if (name == "hgetall") return sorted_pairs(ours) == sorted_pairs(theirs);
  if (is_unordered(name)) return sorted(elements_of(ours)) == sorted(elements_of(theirs));
  if (name == "scan" || name == "sscan" || name == "hscan") {
    const auto in_order = [&](const std::string& reply) {
      return name == "hscan" ? sorted_pairs(reply) : sorted(elements_of(reply));
    };
    const auto our_parts = elements_of(ours);
    const auto their_parts = elements_of(theirs);
    return our_parts.at(0) == their_parts.at(0) &&
           in_order(our_parts.at(1)) == in_order(their_parts.at(1));
  }
  return name == "hello" && without_id(ours) == without_id(theirs);
}

std::string shown(const std::string& bytes) {
  constexpr size_t kShownBytes = 200;
  return testing::PrintToString(bytes.substr(0, kShownBytes)) +
         (bytes.size() > kShownBytes ? "(" + std::to_string(bytes.size()) + " bytes)" : "");
}

}  // namespace

std::vector<Args> requests_of(std::string_view text) {
  std::vector<Args> all;
  for (size_t start = 0; start < text.size();) {
    const size_t end = std::min(text.find_first_of(";\n", start), text.size());
    if (end > start) all.push_back(args_of(text.substr(start, end - start)));
    start = end + 1;
  }
  return all;
}

testing::AssertionResult answer_alike(RedisClient& ours, RedisClient& redis,
                                      const std::vector<Args>& requests, size_t depth,
                                      const Tolerance& tolerance) {
  for (size_t first = 0; first < requests.size(); first += depth) {
    const auto start = requests.begin() + static_cast<ptrdiff_t>(first);
    const std::vector<Args> part(
        start, start + static_cast<ptrdiff_t>(std::min(depth, requests.size() - first)));
    const auto got = ours.pipeline(part);
    const auto expected = redis.pipeline(part);
    for (size_t i = 0; i < part.size(); ++i) {
      if (agree(part[i], got[i], expected[i])) continue;
      if (tolerance && tolerance(part[i], got[i], expected[i])) continue;
      auto failure = testing::AssertionFailure() << "request " << first + i << ":";
      for (const std::string& arg : part[i]) failure << " " << shown(arg);
      return failure << "\n  Fusee: " << shown(got[i]) << "\n  Redis: " << shown(expected[i]);
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace fusee::test

#include "tests/core/history.h"

#include <absl/container/flat_hash_set.h>
#include <fmt/core.h>

#include <algorithm>

namespace fusee::test {
namespace {

using State = std::vector<uint64_t>;

bool replay(const Operation& operation, State& state) {
  for (const Step& step : operation.steps) {
    if (step.kind == Step::Kind::write) {
      state[step.key] = step.value;
    } else if (step.kind == Step::Kind::swap) {
      std::swap(state[step.key], state[step.value]);
    } else if (state[step.key] != step.value) {
      return false;
    }
  }
  return true;
}

// Depth-first search over which operation takes effect next, remembering dead ends.
class Search {
 public:
  explicit Search(History history) : history_(std::move(history)), done_(history_.size()) {
    std::ranges::sort(history_, {}, &Operation::invoked);
    required_left_ =
        history_.size() - std::ranges::count(history_, kNeverReturned, &Operation::returned);
  }

  bool explains_rest(const State& state) {
    const size_t first = std::ranges::find(done_, false) - done_.begin();
    if (required_left_ == 0) return true;
    if (!tried_.emplace(done_, state).second) return false;

    uint64_t earliest_return = UINT64_MAX;
    for (size_t i = first; i < history_.size() && history_[i].invoked < earliest_return; ++i) {
      if (done_[i]) continue;
      earliest_return = std::min(earliest_return, history_[i].returned);
      State next = state;
      if (!replay(history_[i], next)) continue;
      const size_t required = history_[i].returned == kNeverReturned ? 0 : 1;
      if (required == 0 && next == state) continue;
      done_[i] = true;
      required_left_ -= required;
      if (explains_rest(next)) return true;
      required_left_ += required;
      done_[i] = false;
    }
    return false;
  }

 private:
  History history_;
  std::vector<bool> done_;
  size_t required_left_ = 0;
  absl::flat_hash_set<std::pair<std::vector<bool>, State>> tried_;
};

}  // namespace

bool is_strictly_serializable(History history, uint32_t keys) {
  return Search(std::move(history)).explains_rest(State(keys));
}

std::string describe(const History& history) {
  std::string text;
  for (const Operation& operation : history) {
    text += fmt::format("[{}, {}]", operation.invoked, operation.returned);
    for (const Step& step : operation.steps) {
      text +=
          fmt::format(" {}({}, {})", "rws"[static_cast<size_t>(step.kind)], step.key, step.value);
    }
    text += '\n';
  }
  return text;
}

}  // namespace fusee::test

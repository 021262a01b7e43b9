// Commands that wait. Each try is a transaction of its own, and nothing is held in between.
#include <algorithm>

#include "gateway/commands/executor.h"
#include "gateway/commands/invoke.h"
#include "gateway/messaging/messaging_errors.h"

namespace fusee {
namespace {

// After giving way this often, a newcomer takes what it finds.
constexpr int kMostTimesToGiveWay = 8;

// A pop took from the key, and must be undone because others have waited longer.
struct Overtaking : std::exception {
  explicit Overtaking(Key key) : db(key.db), name(key.name) {}

  uint32_t db;
  std::string name;
};

bool is_taker(const Waiter& waiter) {
  return waiter.type == ValueType::list || waiter.type == ValueType::zset;
}

// The command with `key` in place of all the keys that it waits for. So it neither trips over
// another type in one of them, nor takes from one for which it is not first in line.
std::vector<std::string_view> narrowed_to(std::string_view key, const Command& command,
                                          Words words) {
  std::vector<std::string_view> narrowed(words.begin(), words.end());
  command.for_each_key(
      words, [&](const std::string_view& word, auto&) { narrowed[&word - words.data()] = key; });
  return narrowed;
}

}  // namespace

void Executor::try_first(Call::Context& context, const Single& single) {
  const size_t start = context.reply.position();
  std::vector<std::string> notes;
  context.wait_notes = &notes;
  for (int times = 0;; ++times) {
    try {
      perform(context, single, [&] {
        if (times > 0 && gives_up_on_client()) return;
        invoke(context, single.command, single.words);
        const auto overtaken = times < kMostTimesToGiveWay ? overtaken_key() : std::nullopt;
        if (overtaken) throw Overtaking(*overtaken);
      });
      break;
    } catch (const Overtaking& overtaking) {
      context.reply.rewind(start);
      if (auto round = messaging_.waiters.offer({overtaking.db, overtaking.name})) {
        rounds_.push_back(std::move(*round));
      }
    }
    settle();
  }
  if (!effects_.wait || peer_.closing) return;
  const Effects::Wait& wait = *effects_.wait;
  blocked_ = std::make_unique<Blocked>(
      Blocked{.timeout_reply = std::string(context.reply.since(start)), .notes = std::move(notes)});
  context.reply.rewind(start);
  if (wait.timeout != Micros::zero()) blocked_->deadline = gateway_.scheduler.now() + wait.timeout;
  blocked_->waiter = messaging_.waiters.enter(peer_, wait);
}

// Asked inside the transaction, which may itself have waited long for a pause to end.
bool Executor::gives_up_on_client() {
  if (!peer_.has_hung_up()) return false;
  peer_.closing = true;
  effects_.wait = Effects::Wait{};
  return true;
}

std::optional<Key> Executor::overtaken_key() const {
  for (const Effects::KeyEvent& event : effects_.key_events) {
    const Key key{event.db, event.key};
    const std::optional<ValueType> type = event.takes_from();
    if (type && messaging_.waiters.is_awaited(key, type)) return key;
  }
  return std::nullopt;
}

void Executor::resume(Call::Context& context, const Single& single) {
  Waiter& waiter = *blocked_->waiter;
  if (waiter.due && waiter.ending == Waiter::Ending::none) {
    waiter.served = try_again(context, single);
    if (!waiter.served && peer_.closing) return;
    if (waiter.served) return stop_waiting();
    messaging_.waiters.end_try(waiter);
  }
  const bool late = blocked_->deadline && gateway_.scheduler.now() >= *blocked_->deadline;
  if (waiter.ending == Waiter::Ending::error) {
    context.reply.error(errors::kUnblockedByClient);
    ++gateway_.stats.tally.errors;
  } else if (waiter.ending == Waiter::Ending::timeout || late) {
    context.reply.raw(blocked_->timeout_reply);
  } else {
    return;
  }
  stop_waiting();
}

// False if the command is to wait on.
bool Executor::try_again(Call::Context& context, const Single& single) {
  Waiter& waiter = *blocked_->waiter;
  const std::vector<Key> changed = Waiters::begin_try(waiter);
  if (is_taker(waiter) && changed.empty()) return false;
  const size_t start = context.reply.position();
  context.woken = true;
  context.wait_notes = &blocked_->notes;
  effects_.noted_reads = 0;
  perform(context, single, [&] {
    if (gives_up_on_client()) return;
    if (!is_taker(waiter)) {
      invoke(context, single.command, single.words);
      if (context.reply.since(start).starts_with("-WRONGTYPE")) effects_.wait = Effects::Wait{};
      return;
    }
    const auto ready = std::ranges::find_if(changed, [&](const Key& key) {
      const std::optional<Value> value = context.transaction->find(key);
      return value && value->type == waiter.type;
    });
    if (ready == changed.end()) {
      effects_.wait = Effects::Wait{};
    } else if (waiter.places.size() == 1) {
      invoke(context, single.command, single.words);
    } else {
      invoke(context, single.command, narrowed_to(ready->name, single.command, single.words));
    }
  });
  if (!effects_.wait) return true;
  // Without keys, it waits for a number to grow, and a timeout reports the latest.
  if (waiter.places.empty()) blocked_->timeout_reply = context.reply.since(start);
  context.reply.rewind(start);
  return false;
}

void Executor::stop_waiting() {
  const std::unique_ptr<Blocked> blocked = std::move(blocked_);
  if (blocked && blocked->waiter) messaging_.waiters.leave(*blocked->waiter);
}

}  // namespace fusee

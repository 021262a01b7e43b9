#include "tests/core/workload.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <stdexcept>

#include "fuseecore/txn/collection.h"

namespace fusee::test {
namespace {

constexpr uint32_t kFillerDb = 5;
constexpr std::string_view kNames = "abcdefghijklmnop";

// A value spells its number over and over; one in four is long enough for a tree.
std::string text_of(uint64_t value) {
  std::string text;
  for (uint64_t copies = value % 4 == 0 ? 20 + value % 80 : 1; copies > 0; --copies) {
    text += std::to_string(value) + ',';
  }
  return text;
}

// One value in three is a collection, whose tree spells it. It is edited from the one before.
void write_value(Transaction& txn, Key key, uint64_t number, bool blind) {
  if (number % 3 != 0) return txn.put(key, text_of(number));
  Collection* collection = blind ? nullptr : txn.find(key).value_or(Value{}).collection;
  if (collection == nullptr) {
    collection = &txn.create(ValueType::list);
    txn.put(key, *collection, kNoDeadline);
  }
  Tree& tree = collection->tree();
  if (tree.size() > 20) tree.erase(number % 5, 15);
  for (uint64_t added = 0; added <= number % 12; ++added) tree.insert(0, std::to_string(number));
  tree.insert(tree.size(), text_of(number));
  collection->edit_packed() = std::to_string(tree.size());
}

std::string last_item(Collection& collection) {
  Tree& tree = collection.tree();
  if (collection.packed() != std::to_string(tree.size())) throw Corruption("a tree lost items");
  std::string text;
  tree.visit(0, tree.size(), Direction::forward, [&](Item& item) {
    text = item.value();
    return true;
  });
  return text;
}

uint64_t read_value(Transaction& txn, Key key) {
  const auto value = txn.find(key);
  if (!value) return 0;
  const std::string text =
      value->collection != nullptr ? last_item(*value->collection) : std::string(txn.bytes(*value));
  const uint64_t number = std::stoull(text);
  if (text != text_of(number)) throw Corruption("a value was read damaged: " + text);
  return number;
}

}  // namespace

Workload::Mix Workload::Mix::any(Simulation& simulation) {
  return {.names = 1 + static_cast<uint32_t>(simulation.below(5)),
          .max_keys = 1 + static_cast<uint32_t>(simulation.below(4)),
          .erase_percent = static_cast<uint32_t>(simulation.below(50)),
          .barriers = simulation.one_in(3),
          .watches = simulation.one_in(3)};
}

Key Workload::key(uint32_t number) const {
  return {number / mix_.names, kNames.substr(number % mix_.names, 1)};
}

Workload::Planned Workload::plan() {
  const auto any_key = [this] {
    return static_cast<uint32_t>(simulation_.below(simulation_.one_in(4) ? keys() : mix_.names));
  };
  auto action = static_cast<Action>(simulation_.below(4));
  if (simulation_.below(100) < mix_.erase_percent) action = Action::erase;
  if (mix_.max_keys > 1 && simulation_.one_in(12)) action = Action::rename;
  const uint32_t first = any_key();
  return {action, first, any_key(), ++last_value_};
}

void Workload::perform(Transaction& txn, const Planned& planned, std::vector<Step>& steps) const {
  const Key target = key(planned.key);
  uint64_t seen = 0;
  if (planned.action != Action::set) {
    seen = read_value(txn, target);
    steps.push_back({Step::Kind::read, planned.key, seen});
  }
  if (planned.action == Action::erase) {
    txn.erase(target);
    steps.push_back({Step::Kind::write, planned.key, 0});
  } else if (planned.action == Action::rename) {
    if (!txn.rename(target, key(planned.other_key))) return;
    steps.push_back({Step::Kind::write, planned.key, 0});
    steps.push_back({Step::Kind::write, planned.other_key, seen});
  } else if (planned.action == Action::set || planned.action == Action::replace ||
             (planned.action == Action::set_if_absent && seen == 0)) {
    write_value(txn, target, planned.value, planned.action == Action::set);
    steps.push_back({Step::Kind::write, planned.key, planned.value});
  }
}

void Workload::transact(Client& client, const std::vector<Planned>& plans) {
  // Without hints, one client's fibers race each other too.
  std::vector<Key> hints;
  if (simulation_.one_in(2)) {
    for (const Planned& planned : plans) hints.push_back(key(planned.key));
  }
  record(client, hints, [&](Transaction& txn, std::vector<Step>& steps) {
    for (const Planned& planned : plans) perform(txn, planned, steps);
  });
}

void Workload::record(Client& client, std::span<const Key> hints,
                      const std::function<void(Transaction&, std::vector<Step>&)>& body) {
  const size_t index = history_.size();
  history_.push_back({.invoked = ++clock_});
  client.transact(hints, [&](Transaction& txn) {
    history_[index].steps.clear();
    std::vector<Step> steps;
    body(txn, steps);
    history_[index].steps = std::move(steps);
  });
  history_[index].returned = ++clock_;
}

void Workload::change_catalog(bool swap, std::vector<Step>& steps) const {
  for (uint32_t name = 0; name < mix_.names; ++name) {
    steps.push_back(swap ? Step{Step::Kind::swap, name, mix_.names + name}
                         : Step{Step::Kind::write, name, 0});
  }
}

void Workload::run_barrier(Client& client) {
  const bool swap = simulation_.one_in(2);
  if (simulation_.one_in(2)) {
    const std::array plans{plan(), plan()};
    return record(client, {}, [&](Transaction& txn, std::vector<Step>& steps) {
      perform(txn, plans[0], steps);
      swap ? txn.swap(0, 1) : txn.flush(0);
      change_catalog(swap, steps);
      perform(txn, plans[1], steps);
    });
  }
  const size_t index = history_.size();
  change_catalog(swap, history_.emplace_back(Operation{.invoked = ++clock_}).steps);
  swap ? client.swap(0, 1) : client.flush(0);
  history_[index].returned = ++clock_;
}

// The history takes it for one transaction that reads every key.
void Workload::run_frozen_read(Client& client) {
  Operation operation{.invoked = ++clock_};
  for (uint32_t number = 0; number < keys(); ++number)
    operation.steps.push_back({Step::Kind::read, number, 0});
  uint64_t frozen_by = 0;
  client.read_frozen(
      [&](Transaction& /*txn*/) { frozen_by = ++clock_; },
      [&](Transaction& txn, Key frozen) {
        if (frozen.db == kFillerDb) {
          EXPECT_EQ(txn.bytes(txn.find(frozen).value()), frozen.name);
          return;
        }
        operation.steps.at(size_t{frozen.db} * mix_.names + kNames.find(frozen.name)).value =
            read_value(txn, frozen);
      });
  operation.returned = frozen_by;
  history_.push_back(operation);
  ++probes_["frozen read"];
}

// If the watch holds, the history says that the key still has the value that was seen.
void Workload::run_watched(Client& client) {
  const Planned planned = plan();
  const Key watched = key(planned.other_key);
  Watch watch;
  uint64_t seen = 0;
  record(client, {}, [&](Transaction& txn, std::vector<Step>& steps) {
    watch = txn.watch(watched);
    steps.push_back({Step::Kind::read, planned.other_key, seen = read_value(txn, watched)});
  });
  bool held = false;
  const auto commit = [&](Transaction& txn, std::vector<Step>& steps) {
    held = txn.unchanged_since(watched, watch);
    if (!held) return;
    steps.push_back({Step::Kind::read, planned.other_key, seen});
    perform(txn, planned, steps);
  };
  record(client, {}, commit);
  ++probes_[held ? "watch held" : "watch broken"];
}

void Workload::run_one(Client& client) {
  if (mix_.barriers && simulation_.one_in(20)) return run_barrier(client);
  if (mix_.barriers && simulation_.one_in(40)) return run_frozen_read(client);
  if (mix_.watches && simulation_.one_in(6)) return run_watched(client);
  if (simulation_.one_in(4)) {
    const size_t filler = fillers_.size();
    fillers_.push_back(false);
    const std::string name = std::to_string(filler);
    EXPECT_TRUE(client.insert({kFillerDb, name}, name)) << "an insert took effect twice";
    fillers_[filler] = true;
    return;
  }
  std::vector<Planned> plans(simulation_.one_in(2) ? 1 : 1 + simulation_.below(mix_.max_keys));
  for (Planned& planned : plans) planned = plan();
  transact(client, plans);
}

void Workload::check_final_state(Client& client) {
  std::vector<Planned> plans;
  for (uint32_t number = 0; number < keys(); ++number) plans.push_back({Action::get, number, 0, 0});
  transact(client, plans);
  const KeyCounts counts = client.key_counts();
  EXPECT_EQ(
      counts[0].keys + counts[1].keys,
      std::ranges::count_if(history_.back().steps, [](Step step) { return step.value != 0; }));

  int64_t present = 0;
  for (size_t filler = 0; filler < fillers_.size(); ++filler) {
    const std::string name = std::to_string(filler);
    const std::optional<std::string> value = client.search({kFillerDb, name});
    if (!value && !fillers_[filler]) continue;
    EXPECT_EQ(value, name);
    ++present;
  }
  EXPECT_EQ(counts[kFillerDb].keys, present);
}

void Workload::check_history() const {
  EXPECT_TRUE(is_strictly_serializable(history_, keys())) << describe(history_);
}

}  // namespace fusee::test

// Collections and their trees, against a model in plain containers.

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <stdexcept>

#include "fuseecore/txn/collection.h"
#include "tests/core/sim_cluster.h"
#include "tests/support/fabrics.h"

namespace fusee::test {
namespace {

using Items = std::vector<std::pair<std::string, std::string>>;

constexpr size_t kMap = 0;
constexpr size_t kList = 2;
constexpr std::array<Key, 3> kKeys{{{0, "a"}, {0, "b"}, {1, "a"}}};

struct Model {
  Items map;
  Items list;
  std::string packed;
  int64_t deadline_ms = kNoDeadline;
};
using Models = std::map<size_t, Model>;

struct Abandoned : std::runtime_error {
  Abandoned() : std::runtime_error("abandoned") {}
};

Items items_of(Tree& tree, uint64_t first, uint64_t count, Direction direction) {
  Items items;
  tree.visit(first, count, direction, [&](Item& item) {
    items.emplace_back(item.key(), item.value());
    EXPECT_EQ(item.key_size(), items.back().first.size());
    EXPECT_EQ(item.value_size(), items.back().second.size());
    return true;
  });
  if (direction == Direction::backward) std::ranges::reverse(items);
  return items;
}

// One transaction's random steps, made on both the pool and the models.
class Steps {
 public:
  Steps(Transaction& txn, Models& models, uint64_t seed)
      : txn_(txn), models_(models), dice_(seed) {}

  void run() {
    for (uint64_t rounds = 1 + dice_.below(3); rounds > 0; --rounds) {
      const size_t key = dice_.below(kKeys.size());
      if (dice_.one_in(10)) change_key(key, dice_.below(kKeys.size()));
      Collection& collection = open(key);
      Model& model = models_[key];
      for (uint64_t edits = dice_.below(dice_.one_in(3) ? 80 : 4); edits > 0; --edits) {
        edit_map(collection.tree(kMap), model.map);
        edit_list(collection.tree(kList), model.list);
      }
      if (dice_.one_in(4)) collection.edit_packed() = model.packed = letters(dice_.below(30));
      EXPECT_EQ(collection.packed(), model.packed);
      compare_range(collection.tree(kMap), model.map);
      compare_range(collection.tree(kList), model.list);
    }
  }

 private:
  std::string letters(size_t length) {
    std::string text(length, '\0');
    for (char& letter : text) letter = "\0a\xff"[dice_.below(3)];
    return text;
  }
  // Many are too long for a cell, and differ only past the part that fits.
  std::string any_key() {
    const size_t shared = std::array<size_t, 6>{0, 0, 0, 12, 15, 150}[dice_.below(6)];
    return std::string(shared, 'a') + letters(dice_.below(6));
  }
  std::string any_value() { return letters(dice_.below(dice_.one_in(6) ? 250 : 12)); }

  Collection& open(size_t key) {
    if (const auto value = txn_.find(kKeys[key]); value && value->collection != nullptr) {
      EXPECT_EQ(value->deadline_ms, models_.at(key).deadline_ms);
      return *value->collection;
    }
    EXPECT_FALSE(models_.contains(key));
    Collection& collection = txn_.create(ValueType::hash);
    txn_.put(kKeys[key], collection, kNoDeadline);
    return collection;
  }

  void change_key(size_t key, size_t other) {
    open(key);
    const Model model = models_[key];
    switch (dice_.below(6)) {
      case 0:
        txn_.erase(kKeys[key]);
        models_.erase(key);
        break;
      case 1:
        txn_.rename(kKeys[key], kKeys[other]);
        models_.erase(key);
        models_[other] = model;
        break;
      case 2:
        txn_.copy(kKeys[key], kKeys[other]);
        models_[other] = model;
        break;
      case 3:
        txn_.put(kKeys[other], any_value());
        models_.erase(other);
        break;
      case 4:
        models_[key].deadline_ms = (int64_t{1} << 50) + static_cast<int64_t>(dice_.below(9));
        txn_.set_deadline(kKeys[key], models_[key].deadline_ms);
        break;
      default:
        Tree& orphan = txn_.create(ValueType::set).tree();
        for (int i = 0; i < 20; ++i) orphan.put(any_key(), any_value());
    }
  }

  void edit_map(Tree& tree, Items& items) {
    std::string key = any_key();
    if (!items.empty() && dice_.one_in(4)) key = items[dice_.below(items.size())].first;
    const auto at = std::ranges::lower_bound(items, key, {}, &Items::value_type::first);
    const bool found = at != items.end() && at->first == key;
    tree.prefetch(std::array{key, any_key()});
    EXPECT_EQ(tree.seek(key).rank, at - items.begin());
    EXPECT_EQ(tree.get(key), found ? std::optional(at->second) : std::nullopt);
    const auto past = std::find_if(at, items.end(),
                                   [&](const auto& item) { return !item.first.starts_with(key); });
    EXPECT_EQ(tree.rank_after_prefix(key), past - items.begin());
    if (dice_.one_in(5)) {
      EXPECT_EQ(tree.erase(key), found);
      if (found) items.erase(at);
    } else if (dice_.one_in(8)) {
      edit_by_rank(tree, items);
    } else {
      const std::string value = any_value();
      EXPECT_EQ(tree.put(key, value), !found);
      (found ? at : items.emplace(at, key, ""))->second = value;
    }
  }

  void edit_list(Tree& tree, Items& items) {
    if (dice_.one_in(5)) return edit_by_rank(tree, items);
    const uint64_t rank = any_rank(items.size() + 1);
    tree.insert(rank, items.emplace(items.begin() + rank, "", any_value())->second);
  }

  uint64_t any_rank(uint64_t limit) {
    return std::array<uint64_t, 3>{0, limit - 1, dice_.below(limit)}[dice_.below(3)];
  }

  void edit_by_rank(Tree& tree, Items& items) {
    if (items.empty()) return;
    const uint64_t rank = any_rank(items.size());
    tree.prefetch(std::array{rank, any_rank(items.size())});
    tree.at(rank, [&](Item& item) { EXPECT_EQ(item.value(), items[rank].second); });
    if (dice_.one_in(2)) return tree.set_value(rank, items[rank].second = any_value());
    const uint64_t count = dice_.one_in(12) ? dice_.below(items.size() - rank + 1) : 1;
    tree.erase(rank, count);
    items.erase(items.begin() + rank, items.begin() + rank + count);
  }

  void compare_range(Tree& tree, const Items& items) {
    ASSERT_EQ(tree.size(), items.size());
    const uint64_t first = dice_.one_in(2) ? 0 : dice_.below(items.size() + 1);
    const uint64_t count = any_rank(items.size() - first + 1);
    EXPECT_EQ(items_of(tree, first, count, static_cast<Direction>(dice_.below(2))),
              Items(items.begin() + first, items.begin() + first + count));
  }

  Transaction& txn_;
  Models& models_;
  Simulation dice_;
};

// A rival rewrites a key that these transactions read, so that they also lose and take locks.
uint64_t run_model(uint64_t seed) {
  constexpr Key kContended{0, "contended"};
  SimOptions options = SimOptions::hostile(seed, static_cast<uint32_t>(1 + seed % 3));
  options.regions_per_node = 32;
  SimCluster cluster(options);
  uint64_t conflicts = 0;
  cluster.run([&] {
    Simulation& dice = cluster.simulation();
    const std::array clients{&cluster.join(0).client, &cluster.join(1).client};
    Models committed;
    for (int round = 0; round < 40 && !testing::Test::HasFailure(); ++round) {
      const uint64_t steps_seed = dice.random();
      const bool abandons = dice.one_in(8);
      cluster.in_parallel(2, [&](size_t role) {
        Client& client = *clients[(role + round) % 2];
        if (role == 1) {
          client.transact({}, [&](Transaction& txn) { txn.put(kContended, "x"); });
          return;
        }
        Models models;
        try {
          conflicts += client.transact({}, [&](Transaction& txn) {
            std::ignore = txn.find(kContended);
            Steps(txn, models = committed, steps_seed).run();
            if (abandons) throw Abandoned();
          });
          committed = models;
        } catch (const Abandoned&) {
          EXPECT_TRUE(abandons);
        }
      });
    }
    cluster.stop_and_audit();
  });
  return conflicts;
}

TEST(Trees, MatchAModelAndLeakNothing) {
  uint64_t conflicts = 0;
  for (int seed = 0; seed < scaled(24) && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    conflicts += run_model(seed);
  }
  EXPECT_GT(conflicts, scaled(100));
}

class CalmTree : public testing::Test {
 protected:
  static std::string key_of(uint64_t number) { return std::to_string(number * 7919 % 100'003); }

  void with_client(const std::function<void()>& body,
                   const SimOptions& options = SimOptions::calm()) {
    cluster_.emplace(options).run([&] {
      client_ = &cluster_->join(0).client;
      client_->transact({}, [](Transaction& txn) {
        txn.put(kKeys[0], txn.create(ValueType::hash), kNoDeadline);
      });
      body();
    });
  }
  void edit(const std::function<void(Tree&)>& body) {
    client_->transact({}, [&](Transaction& txn) { body(txn.find(kKeys[0])->collection->tree()); });
  }
  void fill(uint64_t first, uint64_t count) {
    edit([&](Tree& tree) {
      for (uint64_t i = first; i < first + count; ++i) tree.put(key_of(i), "sixteen bytes...");
    });
  }
  uint64_t nodes_written_by(const std::function<void()>& body) {
    const uint64_t before = client_->stats().tree_nodes_written;
    body();
    return client_->stats().tree_nodes_written - before;
  }
  uint64_t nodes_left() {
    const AuditReport report = cluster_->stop_and_audit();
    return report.objects - report.keys - (report.subtables - 1);
  }

  std::optional<SimCluster> cluster_;
  Client* client_ = nullptr;
};

TEST_F(CalmTree, ManyEditsWriteEachNodeOnce) {
  with_client([&] {
    const uint64_t written = nodes_written_by([&] { fill(0, 20'000); });
    EXPECT_EQ(written, nodes_left());
  });
}

TEST_F(CalmTree, AnEditOrAHugeErasureWritesOnlyPaths) {
  with_client([&] {
    fill(0, 50'000);
    EXPECT_LE(nodes_written_by([&] { fill(50'000, 1); }), 5);
    EXPECT_EQ(nodes_written_by([&] { fill(7, 1); }), 0);
    EXPECT_LE(nodes_written_by([&] { edit([](Tree& tree) { tree.erase(1234, 45'678); }); }), 12);
    EXPECT_LT(nodes_left(), 250);
  });
}

TEST_F(CalmTree, UnderfullNodesMerge) {
  with_client([&] {
    fill(0, 20'000);
    edit([](Tree& tree) {
      for (uint64_t i = 0; i < 20'000; ++i) {
        if (i % 50 != 0) tree.erase(key_of(i));
      }
    });
    EXPECT_LT(nodes_left(), 35);
  });
}

TEST_F(CalmTree, HugeKeysThatDifferOnlyAtTheirEndsKeepTheirOrder) {
  with_client([&] {
    const std::string stem(200'000, 'k');
    for (const char last : std::string("hcjafdbige")) {
      edit([&](Tree& tree) { tree.put(stem + last, last + stem); });
    }
    edit([&](Tree& tree) {
      Items expected;
      for (char last = 'a'; last <= 'j'; ++last) expected.emplace_back(stem + last, last + stem);
      EXPECT_TRUE(items_of(tree, 0, tree.size(), Direction::forward) == expected);
      EXPECT_EQ(tree.seek(stem + "cc").rank, 3);
    });
    EXPECT_GT(nodes_left(), 1000);
  });
}

TEST_F(CalmTree, AFullPoolCanBeEmptiedItemByItem) {
  SimOptions options = SimOptions::calm();
  options.geometry.region_bytes = 256 << 10;
  options.geometry.block_bytes = 4096;
  options.geometry.seats = 8;
  options.geometry.subtable_groups = 2;
  options.regions_per_node = 6;
  with_client(
      [&] {
        uint64_t items = 0;
        EXPECT_THROW(for (; items < 100'000; items += 10) fill(items, 10), OutOfMemory);
        for (uint64_t i = 0; i < items; ++i) {
          edit([&](Tree& tree) { EXPECT_TRUE(tree.erase(key_of(i))); });
        }
        EXPECT_EQ(nodes_left(), 0);
      },
      options);
}

}  // namespace
}  // namespace fusee::test

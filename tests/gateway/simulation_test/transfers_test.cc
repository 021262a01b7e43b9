// MULTI, WATCH and scripts on simulated gateways, under seeded faults.

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <numeric>

#include "gateway/scripting/script_digest.h"
#include "tests/gateway/simulation_test/sim_service.h"

namespace fusee::test {
namespace {

// Accounts 2n and 2n + 1 are partners, and together may not fall below this. A transfer reads its
// payer's partner without writing it, so the rule breaks unless reads are checked at the commit.
constexpr int64_t kOverdraft = -10;

constexpr const char* kTransferScript = R"(
  local from, to, partner, receipt = unpack(KEYS)
  local function balance(key) return tonumber(redis.call('GET', key) or 0) end
  if balance(from) + balance(partner) - ARGV[1] < tonumber(ARGV[2]) then return 0 end
  redis.call('SET', from, balance(from) - ARGV[1])
  redis.call('INCRBY', to, ARGV[1])
  return redis.call('INCR', receipt))";
// It declares no keys.
constexpr const char* kBalancesScript = R"(
  local balances = {}
  for i, key in ipairs(ARGV) do balances[i] = redis.call('GET', key) or 0 end
  return balances)";

Args joined(Args first, const Args& rest) {
  first.insert(first.end(), rest.begin(), rest.end());
  return first;
}

Args numbered_keys(const std::string& prefix, size_t count) {
  Args keys;
  for (size_t number = 0; number < count; ++number) keys.push_back(prefix + std::to_string(number));
  return keys;
}

class SimBank {
 public:
  explicit SimBank(SimService& service)
      : service_(service),
        dice_(service.simulation()),
        accounts_(numbered_keys("account", 4 + 2 * dice_.below(3))) {}

  void transfer(SimClient& client) {
    const size_t from = dice_.below(accounts_.size());
    const uint64_t way = dice_.below(4);
    const size_t to =
        way == 0 ? from ^ 1 : (from + 1 + dice_.below(accounts_.size() - 1)) % accounts_.size();
    Transfer& order = transfers_.emplace_back(Transfer{
        from, to, 1 + static_cast<int64_t>(dice_.below(10)), receipt_of(transfers_.size())});
    if (way == 0) {
      order.done = by_block(client, order);
    } else {
      order.done = way == 1 ? under_watch(client, order) : by_script(client, order);
    }
  }

  void inspect(SimClient& client) {
    std::vector<Args> gets;
    for (const std::string& account : accounts_) gets.push_back({"GET", account});
    const std::vector<std::vector<Args>> ways{
        {joined({"MGET"}, accounts_)},
        in_block(gets),
        {joined({"EVAL_RO", kBalancesScript, "0"}, accounts_)}};
    const std::optional<std::string> reply = client.call(ways[dice_.below(ways.size())]);
    if (!reply) return;
    ++service_.probes["balances read"];
    check_rules(numbers_in(*reply));
  }

  // Each transfer counts itself in a key of its own, and the balances must follow from those.
  void check_books(SimClient& client) {
    const std::vector<int64_t> receipts =
        numbers_in(client.insist({joined({"MGET"}, numbered_keys("receipt", transfers_.size()))}));
    std::vector<int64_t> balances(accounts_.size());
    for (size_t number = 0; const Transfer& order : transfers_) {
      const int64_t times = receipts.at(number++);
      if (order.done) {
        EXPECT_EQ(times, *order.done ? 1 : 0) << order.receipt;
      } else {
        EXPECT_LE(times, 1) << order.receipt;
        ++service_.probes[times == 0 ? "unanswered and dropped" : "unanswered and applied"];
      }
      balances[order.from] -= times * order.amount;
      balances[order.to] += times * order.amount;
    }
    EXPECT_EQ(numbers_in(client.insist({joined({"MGET"}, accounts_)})), balances);
    check_rules(balances);
  }

 private:
  struct Transfer {
    size_t from = 0;
    size_t to = 0;
    int64_t amount = 0;
    std::string receipt;
    std::optional<bool> done;  // as its client was told
  };

  static std::string receipt_of(size_t number) { return "receipt" + std::to_string(number); }

  static void check_rules(const std::vector<int64_t>& balances) {
    EXPECT_EQ(std::reduce(balances.begin(), balances.end()), 0) << "the total has changed";
    for (size_t i = 0; i < balances.size(); i += 2) {
      EXPECT_GE(balances[i] + balances[i + 1], kOverdraft) << "partners are overdrawn";
    }
  }

  std::optional<bool> by_block(SimClient& client, const Transfer& order) {
    const std::string amount = std::to_string(order.amount);
    if (!client.call(in_block({{"DECRBY", accounts_[order.from], amount},
                               {"INCRBY", accounts_[order.to], amount},
                               {"INCR", order.receipt}}))) {
      return std::nullopt;
    }
    ++service_.probes["transfer by MULTI"];
    return true;
  }

  std::optional<bool> under_watch(SimClient& client, const Transfer& order) {
    const Args keys{accounts_[order.from], accounts_[order.to], accounts_[order.from ^ 1]};
    const auto read = client.call({joined({"WATCH"}, keys), joined({"MGET"}, keys)});
    if (!read) return false;
    const std::vector<int64_t> seen = numbers_in(*read);
    if (seen[0] + seen[2] - order.amount < kOverdraft) {
      client.call({{"UNWATCH"}});
      return false;
    }
    const auto reply =
        client.call(in_block({{"SET", keys[0], std::to_string(seen[0] - order.amount)},
                              {"SET", keys[1], std::to_string(seen[1] + order.amount)},
                              {"INCR", order.receipt}}));
    if (!reply) return std::nullopt;
    ++service_.probes[*reply == kSimNilArray ? "watch broken" : "transfer under WATCH"];
    return *reply != kSimNilArray;
  }

  std::optional<bool> by_script(SimClient& client, const Transfer& order) {
    const Args args{"4",
                    accounts_[order.from],
                    accounts_[order.to],
                    accounts_[order.from ^ 1],
                    order.receipt,
                    std::to_string(order.amount),
                    std::to_string(kOverdraft)};
    const Args eval = joined({"EVAL", kTransferScript}, args);
    std::optional<std::string> reply;
    if (dice_.one_in(3)) {
      reply = client.call(in_block({eval}));
      if (reply) reply = elements_of(*reply).at(0);
    } else {
      const std::string digest(ScriptDigest::of(kTransferScript).text());
      reply = client.call({joined({"EVALSHA", digest}, args)});
      if (reply && reply->starts_with("-NOSCRIPT")) reply = client.call({eval});
    }
    if (!reply) return std::nullopt;
    const bool done = integer_of(*reply) != 0;
    ++service_.probes[done ? "transfer by script" : "refused by script"];
    return done;
  }

  SimService& service_;
  Simulation& dice_;
  Args accounts_;
  std::deque<Transfer> transfers_;
};

uint64_t run_bank(uint64_t seed, Probes& probes) {
  SimService service(hostile_options(seed), probes);
  Simulation& simulation = service.simulation();
  SimBank bank(service);
  service.run([&] {
    service.begin_faults();
    int requests = 80;
    in_parallel(simulation, 3 + simulation.below(4), [&](size_t /*client*/) {
      for (SimClient client(service); requests-- > 0; service.dawdle()) {
        simulation.one_in(4) ? bank.inspect(client) : bank.transfer(client);
      }
    });
    service.heal();
    SimClient auditor(service);
    bank.check_books(auditor);
  });
  return service.digest();
}

TEST(SimulatedGateways, TransfersKeepTheirTotalAndApplyOnce) {
  Probes probes;
  if (!for_each_seed(80, [&](uint64_t seed) { run_bank(seed, probes); })) return;
  expect_reached(probes, {"transfer by MULTI",
                          "transfer under WATCH",
                          "watch broken",
                          "transfer by script",
                          "refused by script",
                          "balances read",
                          "unanswered and dropped",
                          "unanswered and applied",
                          "conflict",
                          "locking",
                          "gateway crash",
                          "gateway freeze",
                          "gateway cut from master",
                          "gateway cut from node",
                          "gateway restart",
                          "node crash",
                          "master crash",
                          "master freeze",
                          "dead intent committed",
                          "dead intent aborted"});
}

TEST(SimulatedGateways, ASeedReplaysItsTransfers) {
  Probes first;
  Probes second;
  EXPECT_EQ(run_bank(3, first), run_bank(3, second));
  EXPECT_EQ(first, second);
}

// A large transaction adds kStride to every counter, and each hammer's blow adds one to one.
class SimCounters {
 public:
  explicit SimCounters(SimService& service) : service_(service) {}

  void hammer(SimClient& client) {
    const size_t key = service_.simulation().below(kCounters);
    ++blows_[key].sent;
    if (client.call({{"INCR", keys_[key]}})) {
      ++blows_[key].answered;
      ++service_.probes["blow"];
    }
  }

  void add_to_all(SimClient& client, bool by_script) {
    const std::string stride = std::to_string(kStride);
    std::vector<Args> requests;
    if (by_script) {
      requests = {joined(joined({"EVAL", kScript, std::to_string(kCounters)}, keys_), {stride})};
    } else {
      for (const std::string& key : keys_) requests.push_back({"INCRBY", key, stride});
      requests = in_block(requests);
    }
    std::optional<std::string> reply;
    for (; !reply && !testing::Test::HasFailure(); ++strides_.sent) reply = client.call(requests);
    if (!reply) return;
    ++strides_.answered;
    check(numbers_in(*reply), /*at_rest=*/false);
  }

  void check_all(SimClient& client) {
    check(numbers_in(client.insist({joined({"MGET"}, keys_)})), /*at_rest=*/true);
    service_.probes["large transaction cut off"] += strides_.sent - strides_.answered;
  }

 private:
  static constexpr size_t kCounters = 1000;
  static constexpr int64_t kStride = 1'000'000;
  static constexpr const char* kScript = R"(
    local counts = {}
    for i, key in ipairs(KEYS) do counts[i] = redis.call('INCRBY', key, ARGV[1]) end
    return counts)";

  struct Requests {
    int64_t sent = 0;
    int64_t answered = 0;
  };

  void check(const std::vector<int64_t>& counts, bool at_rest) const {
    ASSERT_EQ(counts.size(), kCounters);
    const int64_t strides = counts[0] / kStride;
    EXPECT_TRUE(strides_.answered <= strides && strides <= strides_.sent) << strides;
    for (size_t key = 0; key < kCounters; ++key) {
      ASSERT_EQ(counts[key] / kStride, strides) << keys_[key];
      ASSERT_LE(counts[key] % kStride, blows_[key].sent) << keys_[key];
      ASSERT_GE(counts[key] % kStride, at_rest ? blows_[key].answered : 0) << keys_[key];
    }
  }

  SimService& service_;
  Args keys_ = numbered_keys("counter", kCounters);
  std::vector<Requests> blows_{kCounters};
  Requests strides_;
};

void run_counters(uint64_t seed, Probes& probes) {
  SimOptions options = hostile_options(seed);
  options.geometry.region_bytes = 1 << 20;
  options.geometry.block_bytes = 16 << 10;
  options.geometry.subtable_groups = 16;
  options.geometry.bucket_slots = 7;
  // Locks are taken one by one, so long stalls would add up to the time that others wait for one.
  options.weather.stall = std::min(options.weather.stall, Micros(80));
  SimService service(options, probes);
  Simulation& simulation = service.simulation();
  SimCounters counters(service);
  service.run([&] {
    bool finished = false;
    in_parallel(simulation, 6, [&](size_t role) {
      SimClient client(service);
      if (role == 0) {
        counters.add_to_all(client, seed % 2 == 0);
        counters.add_to_all(client, seed % 2 != 0);
        finished = true;
      } else if (role == 1) {
        simulation.sleep(Micros(simulation.below(simulation.one_in(2) ? 200'000 : 20'000)));
        service.begin_faults();
        simulation.sleep(10 * ManagedCluster::kLease);
        service.heal();
      } else {
        while (!finished) counters.hammer(client);
      }
    });
    SimClient auditor(service);
    counters.check_all(auditor);
  });
}

TEST(SimulatedGateways, AThousandKeysCommitWhileOthersHammerThem) {
  Probes probes;
  if (!for_each_seed(4, [&](uint64_t seed) { run_counters(seed, probes); })) return;
  expect_reached(probes, {"blow", "conflict", "locking", "large transaction cut off"});
}

}  // namespace
}  // namespace fusee::test

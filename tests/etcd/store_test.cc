// The election and the store, in this process, against a real etcd.
#include "master/etcd/store.h"

#include <gtest/gtest.h>

#include <csignal>

#include "tests/cluster/checks.h"
#include "tests/etcd/etcd_cluster.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

using etcd::Election;
using etcd::Store;
using etcd::Term;

class EtcdStore : public testing::Test {
 protected:
  static Term await_term(const Election& election) {
    Term term = Term::none;
    EXPECT_TRUE(wait_until([&] { return (term = election.term()) != Term::none; }));
    return term;
  }
  static ClusterState state(uint32_t mark) {
    ClusterState marked = ClusterState::fresh({}, 1, 2);
    marked.next_node = mark;
    return marked;
  }
  ClusterState stored() {
    return decode_state(cluster.get(options.state_key()).value_or(etcd::Entry{}).value);
  }

  EtcdCluster cluster{1};
  const etcd::Options& options = cluster.options();
  etcd::Timing timing{std::chrono::seconds(1)};
  etcd::Client client{options, std::chrono::seconds(10)};
  Election first{options, timing, "first"};
  Term term = await_term(first);
  Store store{client, options, first, term};
};

TEST_F(EtcdStore, ADeposedMasterChangesNothingEvenBeforeItsSuccessorStores) {
  EXPECT_EQ(store.load(), std::nullopt);
  store.store(state(1));
  const Election second(options, timing, "second");
  EXPECT_TRUE(wait_until([&] { return second.obstacle() == "the leader is first"; }));
  EXPECT_EQ(second.term(), Term::none);

  first.resign(term);
  EXPECT_FALSE(store.in_charge());
  EXPECT_TRUE(wait_until([&] { return std::max(first.term(), second.term()) > term; }));
  EXPECT_THROW(store.store(state(2)), Unavailable);
  EXPECT_EQ(stored(), state(1));
}

TEST_F(EtcdStore, ARepeatedStoreSucceedsAndALateOneDoesNot) {
  Store unanswered(client, options, first, term);
  Store late(client, options, first, term);
  unanswered.store(state(1));
  store.store(state(1));
  store.store(state(2));
  EXPECT_THROW(late.store(state(1)), Unavailable);
  EXPECT_EQ(stored(), state(2));
}

TEST_F(EtcdStore, ATermEndsWithoutWordFromEtcd) {
  cluster.members().front().signal(SIGSTOP);
  EXPECT_TRUE(wait_until([&] { return !store.in_charge(); }));
  cluster.members().front().signal(SIGCONT);
}

TEST_F(EtcdStore, ADamagedStateIsReportedAndKept) {
  ASSERT_TRUE(client.put_if({}, options.state_key(), "nonsense"));
  const TempDir dir;
  ASSERT_EQ(run({program("fusee"), "secret", dir.file("secret")}).exit_code, 0);
  const Outcome outcome = run({program("fusee-master"), "--secret-file", dir.file("secret"),
                               "--port=0", "--etcd", cluster.endpoints()});
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(mentions(outcome.output, "cannot use the etcd key /fusee/state"));
  EXPECT_EQ(cluster.get(options.state_key()).value_or(etcd::Entry{}).value, "nonsense");
}

TEST(EtcdFlags, MistakesAreNamed) {
  const TempDir dir;
  ASSERT_EQ(run({program("fusee"), "secret", dir.file("secret")}).exit_code, 0);
  const auto complaint = [&](const std::string& name, std::vector<std::string> command) {
    command.insert(command.begin(), {program(name), "--secret-file", dir.file("secret")});
    const Outcome outcome = run(command);
    EXPECT_NE(outcome.exit_code, 0);
    return outcome.output;
  };
  const std::string master = "fusee-master";
  EXPECT_TRUE(mentions(complaint(master, {}), "--state-file or --etcd is required"));
  EXPECT_TRUE(mentions(complaint(master, {"--etcd=x", "--state-file=x"}), "excludes"));
  EXPECT_TRUE(mentions(complaint(master, {"--etcd=127.0.0.1"}), "--etcd: '127.0.0.1' is not"));
  EXPECT_TRUE(mentions(complaint(master, {"--etcd=ftp://127.0.0.1:0"}), "is not of the form"));
  EXPECT_TRUE(
      mentions(complaint(master, {"--etcd=127.0.0.1:0", "--etcd-cacert=x"}), "needs https"));
  EXPECT_TRUE(mentions(complaint("fusee-memnode", {"--master=127.0.0.1:0,"}), "HOST:PORT"));
}

}  // namespace
}  // namespace fusee::test

#pragma once

#include <cstdint>
#include <string>

#include "tests/core/history.h"
#include "tests/core/sim_cluster.h"

namespace fusee::test {

// Random transactions on a few keys of two databases, recorded for the checker. Beside them it
// inserts keys that nobody else touches, which makes the index split under the contended ones.
class Workload {
 public:
  struct Mix {
    uint32_t names = 4;
    uint32_t max_keys = 3;  // in one transaction
    uint32_t erase_percent = 30;
    bool barriers = false;
  };

  Workload(Simulation& simulation, Mix mix) : simulation_(simulation), mix_(mix) {}

  void run_one(Client& client);
  // Reads every key in one transaction, and returns how many are present in database 0 and 1.
  int64_t read_everything(Client& client);

  [[nodiscard]] const History& history() const { return history_; }
  [[nodiscard]] uint32_t keys() const { return 2 * mix_.names; }
  [[nodiscard]] uint32_t fillers() const { return fillers_; }
  static constexpr uint32_t kFillerDb = 5;

 private:
  enum class Action : uint8_t { get, set, set_if_absent, replace, erase, rename };
  struct Planned {
    Action action;
    uint32_t key;
    uint32_t other_key;
    uint64_t value;
  };

  Planned plan();
  void transact(Client& client, const std::vector<Planned>& plans);
  void perform(Transaction& txn, const Planned& planned, std::vector<Step>& steps) const;
  void run_barrier(Client& client);
  [[nodiscard]] Key key(uint32_t number) const;

  Simulation& simulation_;
  Mix mix_;
  History history_;
  uint64_t clock_ = 0;
  uint64_t last_value_ = 0;
  uint32_t fillers_ = 0;
};

}  // namespace fusee::test

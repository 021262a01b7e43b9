#pragma once

#include <cstdint>
#include <string>

#include "tests/core/history.h"
#include "tests/core/seeds.h"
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
    bool barriers = false;  // also flushes and swaps inside transactions, and frozen reads
    bool watches = false;

    static Mix any(Simulation& simulation);
  };

  Workload(Simulation& simulation, Mix mix) : simulation_(simulation), mix_(mix) {}

  // If the client fails, the operation is recorded as one that never returned.
  void run_one(Client& client);
  // With nobody else writing: reads everything, and checks the key counts and the acknowledged
  // inserts.
  void check_final_state(Client& client);
  // Fails the test unless the history is strictly serializable.
  void check_history() const;

  [[nodiscard]] const Probes& probes() const { return probes_; }
  [[nodiscard]] const History& history() const { return history_; }

 private:
  enum class Action : uint8_t { get, set, set_if_absent, replace, erase, rename };
  struct Planned {
    Action action;
    uint32_t key;
    uint32_t other_key;
    uint64_t value;
  };

  [[nodiscard]] uint32_t keys() const { return 2 * mix_.names; }
  Planned plan();
  void transact(Client& client, const std::vector<Planned>& plans);
  void perform(Transaction& txn, const Planned& planned, std::vector<Step>& steps) const;
  void run_barrier(Client& client);
  void change_catalog(bool swap, std::vector<Step>& steps) const;
  void run_frozen_read(Client& client);
  void run_watched(Client& client);
  // Runs a transaction whose body says what it saw and did.
  void record(Client& client, std::span<const Key> hints,
              const std::function<void(Transaction&, std::vector<Step>&)>& body);
  [[nodiscard]] Key key(uint32_t number) const;

  Simulation& simulation_;
  Mix mix_;
  History history_;
  Probes probes_;
  uint64_t clock_ = 0;
  uint64_t last_value_ = 0;
  std::vector<bool> fillers_;  // whether each was acknowledged
};

}  // namespace fusee::test

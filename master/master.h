#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fuseecore/cluster/messages.h"
#include "fuseecore/runtime/scheduler.h"
#include "master/cluster_state.h"

namespace fusee {

enum class ConnectionId : uint64_t {};

// The master's decisions, as a state machine: time and messages go in, effects come out. It reads
// no clock and touches no socket or file.
//
// No member id or node id is given twice, and a seat only after its holder has left. This holds
// across restarts as long as the state is stored before the replies that follow from it are sent.
class Master {
 public:
  struct Effects {
    // state() must be stored before any of the replies is sent.
    bool state_changed = false;
    std::vector<std::pair<ConnectionId, Reply>> replies;
    std::vector<std::string> events;  // for the log
  };

  // The members of a stored state get a fresh lease.
  Master(ClusterState state, Micros now);

  [[nodiscard]] Effects receive(Micros now, ConnectionId from, const Request& request);
  [[nodiscard]] Effects disconnect(Micros now, ConnectionId connection);
  [[nodiscard]] Effects tick(Micros now);

  // When tick() next has something to do.
  [[nodiscard]] std::optional<Micros> next_deadline() const;
  [[nodiscard]] const ClusterState& state() const { return state_; }

 private:
  struct HeldRenewal {
    Micros until{};
    uint64_t known_epoch = 0;
  };

  // What is known about a member but not stored.
  struct Contact {
    Micros lease_end{};
    std::optional<ConnectionId> connection;
    std::optional<HeldRenewal> held;
    uint64_t applied_epoch = 0;
    NodeUsage usage;
  };

  void handle(ConnectionId from, const Join& join);
  void handle(ConnectionId from, const Renew& renew);
  void handle(ConnectionId from, const Leave& leave);
  void handle(ConnectionId from, const AskStatus& ask);

  [[nodiscard]] std::optional<Refusal> judge(const Profile& profile) const;
  [[nodiscard]] std::optional<Refusal> judge_cluster(uint64_t cluster_id) const;
  [[nodiscard]] std::optional<Seat> free_seat() const;
  uint64_t admit(const Profile& profile);
  Contact& hear_from(uint64_t member, ConnectionId connection);
  void fail(Member& member, const char* cause);
  void form_pool();
  void open_pool();
  void release(Contact& contact);
  void changed(std::string event);
  Effects settle();

  [[nodiscard]] Member* find(uint64_t member);
  [[nodiscard]] Micros lease() const;
  [[nodiscard]] Micros hold() const { return lease() / 4; }

  ClusterState state_;
  std::map<uint64_t, Contact> contacts_;  // by member
  Micros now_;
  Effects effects_;
};

}  // namespace fusee

#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fuseecore/cluster/messages.h"
#include "fuseecore/runtime/scheduler.h"
#include "master/cluster_state.h"
#include "master/placement.h"

namespace fusee {

enum class ConnectionId : uint64_t {};

// Simulations give these hostile values.
struct MasterTuning {
  // How much is copied between two pauses; at least one region.
  uint64_t cycle_bytes = uint64_t{64} << 20;
  // A member that holds a change up for this long is removed.
  Micros acknowledge_limit = std::chrono::seconds(15);
  // Instead of the one that suits the nodes' size.
  std::optional<Geometry> geometry;
};

// The master's decisions, as a state machine: time and messages go in, effects come out. It reads
// no clock and touches no socket, file or pool memory. master.cc answers requests, liveness.cc
// decides who is removed, and steps.cc leads the members through the phases of plan.h.
//
// No epoch, step, member id or node id is given twice, and a seat only after its holder has left
// or been recovered. This holds across restarts as long as the state is stored when Effects says
// so.
class Master {
 public:
  struct Effects {
    // state() must be stored before any of the replies is sent.
    bool state_changed = false;
    std::vector<std::pair<ConnectionId, ControlReply>> replies;
    std::vector<std::string> events;  // for the log
  };

  // The members of a stored state get a fresh lease, and an unfinished change starts again.
  Master(ClusterState state, Micros now, const MasterTuning& tuning = {});

  [[nodiscard]] Effects receive(Micros now, ConnectionId from, const ControlRequest& request);
  [[nodiscard]] Effects disconnect(Micros now, ConnectionId connection);
  [[nodiscard]] Effects tick(Micros now);

  // When tick() is due. A master that is called much later concludes that it was stalled.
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
    Micros first_heard = Micros::max();
    std::optional<ConnectionId> connection;
    std::optional<HeldRenewal> held;
    uint64_t acknowledged_step = 0;
    uint64_t overdue_step = 0;  // renewals do not count until it has acknowledged this
    NodeUsage usage;
  };

  // master.cc
  void handle(ConnectionId from, const Join& join);
  void handle(ConnectionId from, const Renew& renew);
  void handle(ConnectionId from, const Leave& leave);
  void handle(ConnectionId from, const AskStatus& ask);
  void handle(ConnectionId from, const Drain& drain);
  [[nodiscard]] std::optional<Refusal> judge(const Profile& profile) const;
  [[nodiscard]] std::optional<Refusal> judge_cluster(uint64_t cluster_id) const;
  [[nodiscard]] std::optional<Seat> free_seat() const;
  uint64_t admit(const Profile& profile);
  void erase_member(uint64_t member);
  void release(Contact& contact);
  // Both start a new epoch. What is only announced is forgotten in a restart.
  void announce(std::string event = {});
  void record(std::string event = {});
  Effects settle();

  // liveness.cc
  void set_time(Micros now);
  void grant_fresh_leases();
  Contact& hear_from(uint64_t member, ConnectionId connection);
  void fail(Member& member, const std::string& cause, MemberState state = MemberState::failed);
  void fail_the_silent();
  void fail_laggards();
  [[nodiscard]] bool hears_a_node() const;
  void remove_the_missing();
  void evict_gateway(const Member& member);
  void remove_node(const Member& member);

  // steps.cc
  void form_pool();
  void interrupt();
  void begin(Phase phase);
  void advance();
  void adopt();
  void resume();
  void release_drained_nodes();
  void map_changed();
  [[nodiscard]] bool wants_change();
  [[nodiscard]] bool has_acknowledged(const Member& member) const;

  [[nodiscard]] Member* find(uint64_t member);
  [[nodiscard]] View& view() { return state_.view; }
  [[nodiscard]] Micros lease() const { return state_.view.lease(); }
  [[nodiscard]] Micros hold() const { return lease() / 4; }

  ClusterState state_;
  MasterTuning tuning_;
  std::map<uint64_t, Contact> contacts_;  // by member
  Micros now_;
  Effects effects_;
  uint64_t stored_epoch_ = 0;
  std::shared_ptr<const View> published_;

  bool cut_off_ = false;         // members are missing and no node is heard
  bool must_interrupt_ = false;  // a failure has yet to be answered with a pause
  Micros trust_drops_from_{};    // until then a dropped connection is left to the lease
  Micros remove_from_{};         // until then the missing may come back
  Micros forgive_silence_from_{};
  Micros lose_regions_from_{};

  std::vector<Move> moves_;  // parallel to the view's copies
  std::optional<bool> placement_pending_;
  Micros waiting_since_{};  // for acknowledgements, and for nothing else
  bool change_removes_node_ = false;
  Micros evicted_leases_end_{};
};

}  // namespace fusee

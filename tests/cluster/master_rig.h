#pragma once

#include <deque>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "master/master.h"

namespace fusee::test {

inline constexpr uint64_t kRigCluster = 42;
inline constexpr uint64_t kRigRegionBytes = uint64_t{8} << 20;

// A Master among scripted members, in virtual time. Every decision is checked against the rules
// that the data plane relies on, whatever the test is about.
class MasterRig {
 public:
  struct Peer {
    Profile profile;
    ConnectionId connection{};
    bool speaks = true;
    bool acknowledges = true;
    bool gone = false;  // killed, left or refused
    bool refused = false;
    View view;
    View acknowledged;
    Micros lease_end{};  // as the member reckons it
    std::deque<Micros> unanswered;
    std::deque<ControlReply> inbox;
  };

  explicit MasterRig(const ClusterSettings& settings, const MasterTuning& tuning = {});

  // Each returns the member's id, or zero if the master refused.
  uint64_t add_node(uint64_t frames = 8, bool standby = false);
  uint64_t add_gateway();
  void kill(uint64_t member);
  void leave(uint64_t member);
  void restart_master();
  // Time passes while neither the master nor its members act.
  void stall(Micros span) { now_ += span; }

  // From a connection of its own.
  ControlReply ask(const ControlRequest& request);
  // Lets one member read its replies and answer; false if it had nothing to do.
  bool let_speak(uint64_t member);
  // Lets everyone speak until nobody has more to say, or until the view is in phase `stop_at`.
  void settle(std::optional<Phase> stop_at = {});
  void run(Micros span);

  [[nodiscard]] const View& view() const { return master_.state().view; }
  [[nodiscard]] Peer& peer(uint64_t member) { return peers_.at(member); }
  [[nodiscard]] NodeId node(uint64_t member) { return peer(member).view.find(member)->node; }
  [[nodiscard]] bool is_member(uint64_t member) const { return view().find(member) != nullptr; }
  [[nodiscard]] size_t replicas_on(uint64_t member);
  [[nodiscard]] size_t fewest_replicas() const;
  // One line for each; empty if the cluster is healthy.
  [[nodiscard]] std::string problems();
  // The phases that began since the last call, such as "pause mend adopt running".
  [[nodiscard]] std::string take_phases() { return std::exchange(phases_, {}); }
  [[nodiscard]] uint64_t stores() const { return stores_; }
  [[nodiscard]] uint64_t copies_made() const { return copies_made_; }

 private:
  uint64_t join(Profile profile);
  void take(const Master::Effects& effects);
  void check_view() const;
  void check_step();
  void check_placement();
  void check_seats();

  MasterTuning tuning_;
  Micros now_{};
  ClusterState stored_;
  Master master_;
  View last_;
  std::map<uint64_t, Peer> peers_;
  std::vector<ControlReply> other_replies_;
  uint64_t connections_ = 0;
  std::string phases_;
  uint64_t stores_ = 0;
  uint64_t copies_made_ = 0;
  bool recovered_ = false;     // since the last pause
  bool node_removed_ = false;  // since the last `running`
};

}  // namespace fusee::test

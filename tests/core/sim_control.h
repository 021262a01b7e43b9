#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fuseecore/runtime/simulation.h"
#include "master/master.h"

namespace fusee::test {

class SimMember;

// Prints the line if FUSEE_TRACE is set.
void trace(const Simulation& simulation, const std::string& line);

// The real master's logic in a Simulation, with a store that survives its crashes.
class SimMaster {
 public:
  SimMaster(Simulation& simulation, ClusterState state, const MasterTuning& tuning);

  void crash();
  void restart();
  // While frozen it handles nothing, and afterwards everything that arrived meanwhile.
  void set_frozen(bool frozen);
  // While cut off it runs, but every member's messages wait, both ways.
  void set_cut_off(bool cut_off);
  [[nodiscard]] bool is_up() const { return master_ && !frozen_; }

  // The last one, if it is down.
  [[nodiscard]] const View& view() const { return master_ ? master_->state().view : stored_.view; }
  void drain(NodeId node);
  // What `fusee status` would report.
  [[nodiscard]] std::vector<std::string> problems();
  // Called at the start of each step.
  std::function<void(Phase)> on_step;

 private:
  friend class SimMember;

  void handle(std::function<Master::Effects(Master&)> event);
  void tick();

  Simulation& simulation_;
  MasterTuning tuning_;
  ClusterState stored_;
  std::optional<Master> master_;
  bool frozen_ = false;
  bool cut_off_ = false;
  std::deque<std::function<Master::Effects(Master&)>> backlog_;
  std::map<ConnectionId, SimMember*> connections_;
  uint64_t last_connection_ = 0;
  uint64_t last_step_ = 0;
  Micros next_tick_ = Micros::max();
};

// A member's side of the conversation: it joins, renews its lease and reconnects.
class SimMember {
 public:
  SimMember(SimMaster& master, Profile profile);
  SimMember(const SimMember&) = delete;
  SimMember& operator=(const SimMember&) = delete;
  virtual ~SimMember() = default;

  [[nodiscard]] uint64_t id() const { return id_; }
  [[nodiscard]] bool ended() const { return ended_; }
  void acknowledge(uint64_t step);
  void leave();
  // The process is gone. The master notices at once, or only by the lease.
  void end(bool noticed);
  // Messages wait, both ways, while it is muted.
  void set_muted(bool muted);

 protected:
  virtual void on_view(const View& view) = 0;
  virtual void on_lease(Micros /*end*/) {}
  virtual void on_removed() = 0;

 private:
  friend class SimMaster;

  [[nodiscard]] bool reaches_master() const { return !muted_ && !master_.cut_off_; }
  void connect();
  void lose_connection();
  void renew();
  void send(ControlRequest request);
  void receive(const ControlReply& reply);
  // Runs `delivery` after a delay, in order, if the connection is still the same.
  void transmit(std::function<void()> delivery);

  SimMaster& master_;
  Simulation& simulation_;
  Profile profile_;
  uint64_t id_ = 0;
  uint64_t known_epoch_ = 0;
  uint64_t acknowledged_ = 0;
  ConnectionId connection_{};
  std::deque<Micros> send_times_;
  Micros last_delivery_{};
  bool muted_ = false;
  std::deque<std::function<void()>> held_;
  bool leaving_ = false;
  bool ended_ = false;
};

}  // namespace fusee::test

#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "fuseecore/cluster/session.h"
#include "gateway/config/settings.h"
#include "gateway/state/peer.h"

namespace fusee {

class AccessControl;
class Bus;
class Messaging;
class Monitoring;
class Persistence;
class Scripting;
class SharedSettings;
class Team;

// What commands count. A transaction's counts join the gateway's only once it has committed.
struct Tally {
  uint64_t commands = 0;
  uint64_t errors = 0;
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t writes = 0;  // writing commands that gave no error

  void operator+=(const Tally& more) {
    commands += more.commands;
    errors += more.errors;
    hits += more.hits;
    misses += more.misses;
    writes += more.writes;
  }
};

struct GatewayStats {
  Tally tally;
  uint64_t commands_per_second = 0;
  uint64_t connections = 0;
  uint64_t rejected_connections = 0;
  uint64_t input_bytes = 0;
  uint64_t output_bytes = 0;
  uint64_t reads = 0;
  uint64_t writes = 0;
  ClientStats core_before_reset;
};

// What the connections of one gateway, or of one of its threads, share.
struct GatewayState {
  Scheduler& scheduler;
  Session* session;  // null in a simulation
  Client& client;
  Bus& bus;
  Settings settings;
  std::string config_file;
  std::string run_id;
  GatewayStats stats;
  std::map<uint64_t, Peer*> peers;  // by id
  std::chrono::milliseconds started_at = coarse_now();
  Scripting* scripting = nullptr;
  Messaging* messaging = nullptr;
  SharedSettings* shared_settings = nullptr;
  AccessControl* access = nullptr;
  Monitoring* monitoring = nullptr;
  Persistence* persistence = nullptr;
  Team* team = nullptr;
  size_t thread = 0;  // its number in the team
  size_t threads = 1;
  // Of the connections that are about to answer a few requests each, to be prefetched together.
  std::vector<Key> expected_keys;
  bool expects_writes = false;
};

}  // namespace fusee

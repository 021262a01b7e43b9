#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "fuseecore/cluster/view.h"

// What members and tools say to the master. Each request gets one reply, in order.
namespace fusee {

// Of the regions whose primary is on one node.
struct NodeUsage {
  uint64_t used_bytes = 0;
  uint64_t capacity_bytes = 0;
};

struct Join {
  Profile profile;
};

// Renews the lease. The master holds the reply for up to a quarter of the lease and sends it as
// soon as the view changes, or as soon as the next request arrives.
struct Renew {
  uint64_t cluster_id = 0;
  uint64_t member = 0;
  uint64_t known_epoch = 0;
  uint64_t acknowledged_step = 0;
  NodeUsage usage;
};

struct Leave {
  uint64_t cluster_id = 0;
  uint64_t member = 0;
};

struct AskStatus {};

// Starts to empty a node. The reply is a Status.
struct Drain {
  NodeId node{};
};

struct Joined {
  uint64_t member = 0;
  View view;
};

struct Renewed {
  std::shared_ptr<const View> view;  // if it is newer than the known epoch
  // The member has this view's map already, so encode() leaves the regions out.
  bool same_map = false;
};

struct Left {};

struct Status {
  View view;
  std::vector<NodeUsage> usage;       // parallel to view.members
  std::vector<std::string> problems;  // in plain words; none if the cluster is healthy
  uint64_t regions_to_copy = 0;       // an estimate, with the copies under way
};

struct Refusal {
  std::string reason;
  bool temporary = false;
  bool removed = false;  // the member is out of the cluster for good
};

using ControlRequest = std::variant<Join, Renew, Leave, AskStatus, Drain>;
using ControlReply = std::variant<Joined, Renewed, Left, Status, Refusal>;

[[nodiscard]] std::string encode(const ControlRequest& request);
[[nodiscard]] std::string encode(const ControlReply& reply);
// Both throw std::runtime_error.
[[nodiscard]] ControlRequest decode_request(std::string_view text);
[[nodiscard]] ControlReply decode_reply(std::string_view text);

}  // namespace fusee

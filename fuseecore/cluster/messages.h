#pragma once

#include <cstdint>
#include <optional>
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
// soon as the view changes.
struct Renew {
  uint64_t cluster_id = 0;
  uint64_t member = 0;
  uint64_t known_epoch = 0;
  uint64_t applied_epoch = 0;
  NodeUsage usage;
};

struct Leave {
  uint64_t cluster_id = 0;
  uint64_t member = 0;
};

struct AskStatus {};

struct Joined {
  uint64_t member = 0;
  View view;
};

struct Renewed {
  std::optional<View> view;  // if it is newer than the known epoch
};

struct Left {};

struct Status {
  View view;
  std::vector<NodeUsage> usage;       // parallel to view.members
  std::vector<std::string> problems;  // in plain words; none if the cluster is healthy
};

struct Refusal {
  std::string reason;
  bool temporary = false;
};

using Request = std::variant<Join, Renew, Leave, AskStatus>;
using Reply = std::variant<Joined, Renewed, Left, Status, Refusal>;

[[nodiscard]] std::string encode(const Request& request);
[[nodiscard]] std::string encode(const Reply& reply);
// Both throw std::runtime_error.
[[nodiscard]] Request decode_request(std::string_view text);
[[nodiscard]] Reply decode_reply(std::string_view text);

}  // namespace fusee

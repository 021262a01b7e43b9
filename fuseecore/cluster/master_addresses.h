#pragma once

#include <string_view>
#include <utility>
#include <vector>

#include "fuseecore/runtime/socket.h"

namespace fusee {

// Where a cluster's masters listen. At most one of them leads.
class MasterAddresses {
 public:
  static constexpr size_t kMaxMasters = 16;

  MasterAddresses() = default;
  MasterAddresses(Endpoint only) : all_{std::move(only)} {}

  // Takes HOST:PORT, or several with commas; throws std::invalid_argument.
  static MasterAddresses parse(std::string_view text);

  // Asks all the masters at once, again and again, so that one that hangs hides no other. A single
  // master is not asked. Throws Unavailable after `limit`, or Refused if they all refuse for good.
  [[nodiscard]] Endpoint find_leader(EventLoop& loop, std::string_view secret, Micros limit) const;

 private:
  std::vector<Endpoint> all_;
};

}  // namespace fusee

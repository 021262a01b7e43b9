#pragma once

namespace fusee {

struct GatewayState;

// A gateway's Lua interpreters.
class Scripting {
 public:
  explicit Scripting(GatewayState& /*gateway*/) {}
};

}  // namespace fusee

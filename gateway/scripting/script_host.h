#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "fuseecore/runtime/scheduler.h"
#include "gateway/commands/command.h"
#include "gateway/resp/reply.h"

namespace fusee {

// The memory of all of a gateway's interpreters.
struct ScriptMemory {
  size_t script_limit_bytes = 0;  // what one run may add
  size_t total_limit_bytes = 0;
  size_t used_bytes = 0;
};

enum class ScriptLogLevel : uint8_t { debug, verbose, notice, warning };

// The server, as a running script sees it. Whatever these throw ends the script.
class ScriptHost {
 public:
  static constexpr size_t kMaxLogBytes = 1024;

  ScriptHost() = default;
  ScriptHost(const ScriptHost&) = delete;
  ScriptHost& operator=(const ScriptHost&) = delete;
  virtual ~ScriptHost() = default;

  // Called about every millisecond.
  virtual void check() = 0;
  // The command's reply, valid until the next call.
  virtual std::string_view execute(Words words, Protocol protocol) = 0;
  // Whether the user's ACL allows the request.
  virtual bool permits(const Command& command, Words words) = 0;
  virtual void log(ScriptLogLevel level, std::string_view text) = 0;
  virtual uint64_t random() = 0;
  [[nodiscard]] virtual Micros now() const = 0;
};

}  // namespace fusee

#pragma once

#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/scripting/library.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/scripting/lua/redis_library.h"

namespace fusee {

// Runs one script or function at a time, and keeps what it has compiled. Besides what is said
// below, every call throws what LuaMachine::run does.
class Interpreter {
 public:
  static constexpr size_t kMaxIdleHeapBytes = size_t{8} << 20;

  struct Invocation {
    Words keys;
    Words arguments;
    Reply& reply;
  };

  explicit Interpreter(ScriptMemory& memory) : machine_(memory) {}

  // Takes a script's digest or a library's version.
  [[nodiscard]] bool has_compiled(std::string_view name) const { return compiled_.contains(name); }

  // In these two, wrong code is a CommandError. `code` has no shebang.
  void compile_script(ScriptHost& host, std::string_view digest, std::string_view code);
  std::vector<FunctionInfo> compile_library(ScriptHost& host, std::string_view version,
                                            std::string_view code);

  // These two write the result or the error.
  void run_script(ScriptHost& host, std::string_view digest, const Invocation& invocation);
  void run_function(ScriptHost& host, std::string_view version, std::string_view name,
                    const Invocation& invocation);

  // Whether it should be replaced: a script has left its mark, or it has grown large.
  [[nodiscard]] bool worn_out() const;

 private:
  void run(ScriptHost& host, LuaRole role, LuaMachine::Job job);

  LuaMachine machine_;
  bool built_ = false;
  size_t compilations_ = 0;
  std::set<std::string, std::less<>> compiled_;  // their names in the registry
};

}  // namespace fusee

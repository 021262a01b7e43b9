#pragma once

#include <absl/functional/function_ref.h>

#include "gateway/commands/call.h"
#include "gateway/scripting/lua/interpreter.h"
#include "gateway/scripting/scripting.h"

namespace fusee {

// For the command table's rows of EVAL, FCALL and their kin.
inline constexpr uint32_t kRunsLua =
    flag::kNoScript | flag::kStale | flag::kSkipMonitor | flag::kNoMandatoryKeys;
inline constexpr KeySpec kLuaWrites{
    .use = key_use::kRw | key_use::kAccess | key_use::kUpdate, .first = 2, .counted = true};
inline constexpr KeySpec kLuaReads{
    .use = key_use::kRo | key_use::kAccess, .first = 2, .counted = true};

// Hosts Lua that can run no command: a compiler, or a library that registers its functions.
class LoadingHost : public ScriptHost {
 public:
  LoadingHost(GatewayState& gateway, Transaction& db) : gateway_(gateway), db_(db) {}

  // Lends an interpreter to `use`. Lua that is over its memory limit gives a `Failure`.
  template <typename Failure>
  void with_interpreter(absl::FunctionRef<void(Interpreter&)> use) {
    try {
      use(*gateway_.scripting->interpreters().borrow(*this, gateway_.settings.script_memory_bytes,
                                                     in_block_));
    } catch (const ScriptMemoryExceeded&) {
      throw Failure(kMemoryExceeded);
    }
  }

  void check() override { db_.check(); }
  std::string_view execute(Words words, Protocol protocol) override;
  bool permits(const Command& /*command*/, Words /*words*/) override { return false; }
  void log(ScriptLogLevel level, std::string_view text) override;
  uint64_t random() override { return gateway_.scheduler.random(); }
  [[nodiscard]] Micros now() const override { return gateway_.scheduler.now(); }

 protected:
  static constexpr std::string_view kMemoryExceeded =
      "ERR the script needs more memory than script-memory-limit allows; it has written nothing";

  GatewayState& gateway_;
  Transaction& db_;
  bool in_block_ = false;
};

// One attempt at EVAL, FCALL or one of their kin: name numkeys key... arg...
class ScriptRun final : public LoadingHost {
 public:
  // Throws CommandError for a bad count of keys.
  ScriptRun(const Call& call, ScriptKind kind);
  ~ScriptRun() override;

  // Takes the flags that the script has declared, if it has. Throws if they rule out the command.
  void apply_flags(std::optional<uint32_t> flags);
  void perform(std::string_view name,
               absl::FunctionRef<void(Interpreter&, const Interpreter::Invocation&)> body);

  void check() override;
  std::string_view execute(Words words, Protocol protocol) override;
  bool permits(const Command& command, Words words) override;

 private:
  [[nodiscard]] std::string refusal(const Command* command, Words words) const;
  void end_if_killed() const;
  void count_refusal(const Command* command);
  void count_own_error(std::string_view reply);

  const Call& call_;
  ScriptKind kind_;
  Words keys_;
  ScriptRequest& request_;
  uint32_t selected_db_;
  bool over_limit_;
  bool read_only_;
  std::string_view name_;
  uint64_t commands_ = 0;
  uint64_t written_bytes_ = 0;
  Micros next_validation_{};
  ByteQueue replies_;
  std::string last_error_;  // how the latest error of a command begins
};

// SCRIPT KILL and FUNCTION KILL.
void kill_scripts(const Call& call, ScriptKind kind);
// Checks the option of SCRIPT FLUSH and FUNCTION FLUSH, which changes nothing here.
[[nodiscard]] bool has_valid_flush_mode(const Call& call);

}  // namespace fusee

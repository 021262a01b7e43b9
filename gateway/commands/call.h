#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "gateway/commands/arg_parser.h"
#include "gateway/commands/command.h"
#include "gateway/commands/effects.h"
#include "gateway/resp/reply.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// As TYPE prints it.
constexpr std::string_view type_name(ValueType type) {
  switch (type) {
    case ValueType::string:
      return "string";
    case ValueType::list:
      return "list";
    case ValueType::set:
      return "set";
    case ValueType::zset:
      return "zset";
    case ValueType::hash:
      return "hash";
    case ValueType::stream:
      return "stream";
  }
  return "unknown";
}

struct CommandRecords;

// What a command runs inside.
enum class Nesting : uint8_t { none, multi, script };

// One run of one command.
class Call {
 public:
  // What consecutive calls share.
  struct Context {
    GatewayState& gateway;
    Peer& peer;
    Reply& reply;
    Effects& effects;
    CommandRecords& records;
    Transaction* transaction = nullptr;
    Tally tally;
    Nesting nesting = Nesting::none;
    bool over_limit = false;  // maxmemory is passed, and nothing can be evicted
    // For a blocking command: it has waited, and what it noted for itself before it did.
    bool woken = false;
    std::vector<std::string>* wait_notes = nullptr;
    Context* outer = nullptr;  // of the command that runs this one
    // In the outermost context, where it outlives the attempts: see Scripting::request_of.
    std::shared_ptr<void> script_request;

    [[nodiscard]] Context& outermost() { return outer != nullptr ? outer->outermost() : *this; }
  };

  Call(Context& context, const Command& command, Words words)
      : context_(context), command_(command), words_(words) {}

  [[nodiscard]] const Command& command() const { return command_; }
  // Word 0 is the command's name.
  [[nodiscard]] size_t size() const { return words_.size(); }
  [[nodiscard]] std::string_view arg(size_t index) const { return words_[index]; }
  [[nodiscard]] Words args_from(size_t index) const { return words_.subspan(index); }
  [[nodiscard]] Key key(size_t index) const { return {context_.peer.db, words_[index]}; }
  [[nodiscard]] Reply& reply() const { return context_.reply; }
  [[nodiscard]] const Settings& settings() const { return context_.gateway.settings; }
  [[nodiscard]] Scheduler& dice() const { return context_.gateway.scheduler; }

  [[nodiscard]] Context& context() const { return context_; }
  [[nodiscard]] Effects& effects() const { return context_.effects; }

  // A transaction's body may only read these two, and must not call the Client.
  [[nodiscard]] Peer& peer() const { return context_.peer; }
  [[nodiscard]] GatewayState& gateway() const { return context_.gateway; }
  [[nodiscard]] Client& client() const { return context_.gateway.client; }

  [[nodiscard]] bool nested() const { return context_.nesting != Nesting::none; }
  [[nodiscard]] bool in_transaction() const { return context_.transaction != nullptr; }

  // The rest needs a transaction.
  [[nodiscard]] Transaction& db() const { return *context_.transaction; }

  // Follows each change to a key. `event` is a literal.
  void notify(uint32_t kind, std::string_view event, Key key) const {
    context_.effects.note_change(kind, event, key);
  }

  // For Scope::blocking, when it has found nothing and is about to write its reply for a timeout:
  // asks to run again once one of the keys may hold a `type`. A zero timeout is for ever.
  void block(Words keys, ValueType type, Micros timeout) const {
    if (!nested()) context_.effects.wait = {{keys.begin(), keys.end()}, type, timeout};
  }
  [[nodiscard]] bool woken() const { return context_.woken; }
  // Outlives the wait, for what must be worked out only once. Null if nested().
  [[nodiscard]] std::vector<std::string>* wait_notes() const { return context_.wait_notes; }

  // For Scope::alone: runs a command of any scope but `gateway` in this transaction. It must accept
  // the number of words. Its reply or error goes to `reply`.
  void run_nested(const Command& command, Words words, Reply& reply,
                  Nesting nesting = Nesting::script) const;

  // A find on the client's behalf, which counts as a keyspace hit or miss.
  [[nodiscard]] std::optional<Value> look_up(Key key) const {
    std::optional<Value> value = db().find(key);
    count_lookup(key, value.has_value());
    return value;
  }
  // The same, but eviction does not take it for a use of the key.
  [[nodiscard]] std::optional<Value> glance_at(Key key) const {
    std::optional<Value> value = db().peek(key);
    count_lookup(key, value.has_value());
    return value;
  }
  // In these two, another type ends the command.
  [[nodiscard]] std::optional<Value> look_up_string(Key key) const {
    std::optional<Value> value = look_up(key);
    expect_string(value);
    return value;
  }
  [[nodiscard]] std::optional<Value> find_string(Key key) const {
    std::optional<Value> value = db().find(key);
    expect_string(value);
    return value;
  }

  // Replies with a string's bytes, or with null.
  void reply_with(const std::optional<Value>& value) const {
    if (!value) return reply().null();
    if (value->packed.size() == value->size) return reply().bulk(value->packed);
    db().read(*value, 0, reply().bulk_space(value->size));
  }

 private:
  void count_lookup(Key key, bool found) const {
    ++(found ? context_.tally.hits : context_.tally.misses);
    context_.effects.note_read(key, found);
  }
  static void expect_string(const std::optional<Value>& value) {
    if (value && value->type != ValueType::string) throw CommandError(errors::kWrongType);
  }

  Context& context_;
  const Command& command_;
  Words words_;
};

}  // namespace fusee

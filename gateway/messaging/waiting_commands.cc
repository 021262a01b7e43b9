#include <fmt/core.h>

#include <algorithm>

#include "fuseecore/cluster/view.h"
#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/commands/timeout.h"
#include "gateway/messaging/messaging.h"
#include "gateway/messaging/messaging_errors.h"

namespace fusee {
namespace {

// A write is on all of its replicas by the time of its reply, and it may lie in any region.
int64_t fewest_backups(const View& view) {
  const auto is_live = [&](const RegionReplica& replica) {
    const Member* node = view.find(replica.node);
    return node != nullptr && node->state == MemberState::live;
  };
  int64_t fewest = view.map.geometry.replicas;
  for (const auto& replicas : view.map.regions) {
    fewest = std::min<int64_t>(fewest, std::ranges::count_if(replicas, is_live));
  }
  return std::max<int64_t>(fewest - 1, 0);
}

void wait_for_backups(Call& call) {
  const int64_t wanted = to_integer(call.arg(1));
  const Micros timeout = to_timeout_in_milliseconds(call.arg(2), call.db().now_ms());
  const int64_t backups = fewest_backups(*call.gateway().session->view());
  if (backups < wanted) call.block({}, ValueType::string, timeout);
  call.reply().integer(backups);
}

void client_unblock(Call& call) {
  if (call.size() > 4) {
    throw CommandError(
        fmt::format(errors::kMessagingSubcommand, errors::excerpt(call.arg(1)), "CLIENT"));
  }
  const bool with_error = call.size() == 4 && is_keyword(call.arg(3), "error");
  if (call.size() == 4 && !with_error && !is_keyword(call.arg(3), "timeout")) {
    throw CommandError(errors::kUnblockReason);
  }
  const auto ending = with_error ? Waiter::Ending::error : Waiter::Ending::timeout;
  call.reply().boolean_integer(
      call.gateway().messaging->waiters.unblock(to_integer(call.arg(2)), ending));
}

}  // namespace

void add_waiting_commands(CommandTable& table) {
  using namespace flag;
  // clang-format off
  table.add({"generic", Scope::blocking, acl::kConnection}, {
    {"wait", 3, wait_for_backups, kNoScript, {}, "3.0.0", "numreplicas:integer timeout:integer",
     "Wait until that many backups hold every write, and count them"},
  });
  table.add({"connection", Scope::gateway, acl::kConnection}, {
    {"client|unblock", -3, client_unblock, kAdmin | kNoScript | kLoading | kStale, {}, "5.0.0",
     "client-id:integer [TIMEOUT | ERROR]", "End the wait of a blocked client on any gateway"},
  });
  // clang-format on
}

}  // namespace fusee

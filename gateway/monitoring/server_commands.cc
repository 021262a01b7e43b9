// What tools ask to learn what kind of server this is, and how it uses its memory.
#include <fmt/core.h>
#include <malloc.h>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

// Memory nodes are no replicas that a client could turn to.
void role(Call& call) {
  call.reply().array(3);
  call.reply().bulk("master");
  call.reply().integer(0);
  call.reply().array(0);
}

void module_list(Call& call) {
  call.reply().array(0);
}

void refuse_cluster_command(Call& /*call*/) {
  throw CommandError("ERR This instance has cluster support disabled");
}

void memory_stats(Call& call) {
  const PoolUsage usage = call.client().usage();
  const uint64_t live_bytes = call.client().live_bytes();
  uint64_t keys = 0;
  for (const KeyCount& count : call.client().key_counts()) keys += count.keys;
  const auto fields = std::to_array<std::pair<std::string_view, uint64_t>>(
      {{"total.allocated", live_bytes},
       {"keys.count", keys},
       {"keys.bytes-per-key", keys == 0 ? 0 : live_bytes / keys},
       {"pool.blocks", usage.used_bytes},
       {"pool.capacity", usage.capacity_bytes}});
  call.reply().map(fields.size());
  for (const auto& [name, value] : fields) {
    call.reply().bulk(name);
    call.reply().integer(static_cast<int64_t>(value));
  }
}

void memory_doctor(Call& call) {
  const PoolUsage usage = call.client().usage();
  const uint64_t live_bytes = call.client().live_bytes();
  call.reply().verbatim(
      fmt::format("Each replica holds {} bytes in blocks of {} bytes, and has room for {}. Sparse "
                  "blocks are compacted in the background.\n",
                  live_bytes, usage.used_bytes, usage.capacity_bytes));
}

void memory_purge(Call& call) {
  malloc_trim(0);
  call.reply().ok();
}

void memory_malloc_stats(Call& call) {
  const struct mallinfo2 heap = mallinfo2();
  call.reply().verbatim(fmt::format("This gateway's heap has {} bytes in use and {} free.\n",
                                    heap.uordblks + heap.hblkhd, heap.fordblks));
}

}  // namespace

void add_server_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kAnyTime = kLoading | kStale;
  // clang-format off
  table.add({"server", Scope::gateway}, {
    {"role", 1, role, kNoScript | kAnyTime | kFast, {}, "2.8.12", "", "Say that this is a master",
     acl::kAdmin | acl::kDangerous},
    {"module", -2, nullptr, 0, {}, "4.0.0", "", "Ask about modules, of which there are none"},
    {"module|list", 2, module_list, kAdmin | kNoScript, {}, "4.0.0", "", "List no modules"},
    {"module|help", 2, help, kAnyTime, {}, "5.0.0", "", "List these subcommands"},
    {"memory|stats", 2, memory_stats, 0, {}, "4.0.0", "", "Give figures on the pool's memory"},
    {"memory|doctor", 2, memory_doctor, 0, {}, "4.0.0", "", "Sum those figures up"},
    {"memory|purge", 2, memory_purge, 0, {}, "4.0.0", "", "Return this gateway's free heap"},
    {"memory|malloc-stats", 2, memory_malloc_stats, 0, {}, "4.0.0", "",
     "Describe this gateway's heap"},
  });
  table.add({"cluster", Scope::gateway}, {
    {"cluster", -2, refuse_cluster_command, 0, {}, "3.0.0", "subcommand",
     "Say that there are no hash slots"},
  });
  table.add({"cluster", Scope::gateway, acl::kConnection}, {
    {"readonly", 1, refuse_cluster_command, kAnyTime | kFast, {}, "3.0.0", "", "Refused, as CLUSTER is"},
    {"readwrite", 1, refuse_cluster_command, kAnyTime | kFast, {}, "3.0.0", "", "Refused, as CLUSTER is"},
    {"asking", 1, refuse_cluster_command, kFast, {}, "3.0.0", "", "Refused, as CLUSTER is"},
  });
  // clang-format on
}

}  // namespace fusee

#include "master/problems.h"

#include <fmt/core.h>

#include "fuseecore/cluster/size_text.h"
#include "master/cluster_state.h"

namespace fusee {
namespace {

std::string describe_missing(const View& view, const Member& member) {
  const char* fate = member.state == MemberState::stopped ? "was stopped" : "has failed";
  const char* outlook = std::ranges::any_of(view.members, is_live_node)
                            ? "It is removed unless it comes back soon."
                            : "Nobody is removed while no memory node is live.";
  return fmt::format("{} {}. {}", describe(member), fate, outlook);
}

std::string describe_loss(const PoolMap& map, size_t lost) {
  return fmt::format(
      "{} of {} regions ({}) lost every replica. {} The data cannot be brought back: start a new "
      "cluster and load it again.",
      lost, map.regions.size(), format_size(lost * map.geometry.region_bytes),
      map.regions[0].empty() ? "The root of the index was among them, so no key can be reached."
                             : "Commands that need them fail with an error.");
}

void add_replica_problems(const PoolMap& map, bool placing, std::vector<std::string>& problems) {
  size_t lost = 0;
  size_t thin = 0;
  size_t fewest = map.geometry.replicas;
  for (const std::vector<RegionReplica>& replicas : map.regions) {
    if (replicas.empty()) {
      ++lost;
    } else if (replicas.size() < map.geometry.replicas) {
      ++thin;
      fewest = std::min(fewest, replicas.size());
    }
  }
  if (lost > 0) problems.push_back(describe_loss(map, lost));
  if (thin == 0) return;
  problems.push_back(fmt::format("{} of {} regions have fewer than {} replicas, some only {}.{}",
                                 thin, map.regions.size(), map.geometry.replicas, fewest,
                                 placing ? "" : " Start another memory node to restore them."));
}

}  // namespace

std::vector<std::string> find_problems(const View& view, bool placing, uint64_t regions_to_copy) {
  std::vector<std::string> problems;
  if (!view.open) problems.push_back(describe_wait(view) + ".");
  add_replica_problems(view.map, placing, problems);
  for (const Member& member : view.members) {
    if (is_missing(member)) {
      problems.push_back(describe_missing(view, member));
    } else if (member.draining) {
      problems.push_back(describe(member) + " is being drained.");
    }
  }
  for (const DeadSeat& dead : view.dead_seats) {
    problems.push_back(fmt::format("gateway {} has failed and is not recovered yet.", dead.member));
  }
  const bool changing = view.phase != Phase::running;
  if (view.worker == 0 && (changing || placing)) {
    problems.emplace_back("Recovery needs a gateway, which also copies regions: start one.");
  } else if (placing) {
    problems.push_back(fmt::format("Regions are being placed: {} to copy.", regions_to_copy));
  } else if (changing) {
    problems.push_back(fmt::format("A change is under way, at `{}`.", to_string(view.phase)));
  }
  return problems;
}

}  // namespace fusee

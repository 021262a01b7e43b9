#include "master/cli/status.h"

#include <fmt/core.h>

#include <array>
#include <iostream>
#include <nlohmann/json.hpp>

#include "fuseecore/cluster/size_text.h"
#include "master/placement.h"

namespace fusee {
namespace {

using Json = nlohmann::ordered_json;

const char* state_name(const Member& member) {
  if (member.state == MemberState::live && member.draining) return "draining";
  constexpr std::array kNames{"live", "failed", "stopped", "drained"};
  return kNames.at(static_cast<size_t>(member.state));
}

NodeUsage total_usage(const Status& status) {
  NodeUsage total;
  for (const NodeUsage& usage : status.usage) {
    total.used_bytes += usage.used_bytes;
    total.capacity_bytes += usage.capacity_bytes;
  }
  return total;
}

Json describe_regions(const Status& status) {
  const PoolMap& map = status.view.map;
  size_t lost = 0;
  size_t thin = 0;
  for (const std::vector<RegionReplica>& replicas : map.regions) {
    if (replicas.size() < map.geometry.replicas) ++(replicas.empty() ? lost : thin);
  }
  return {{"total", map.regions.size()},
          {"under_replicated", thin},
          {"lost", lost},
          {"copying", status.view.copies.size()},
          {"to_copy", status.regions_to_copy}};
}

Json as_json(const Status& status) {
  const View& view = status.view;
  const NodeUsage total = total_usage(status);
  Json json{
      {"healthy", status.problems.empty()},
      {"problems", status.problems},
      {"cluster_id", fmt::format("{:016x}", view.cluster_id)},
      {"epoch", view.epoch},
      {"phase", to_string(view.phase)},
      {"regions", describe_regions(status)},
      {"fabric", to_string(view.settings.fabric)},
      {"replicas", view.settings.replicas},
      {"lease_ms", view.settings.lease_ms},
      {"memory", {{"used_bytes", total.used_bytes}, {"capacity_bytes", total.capacity_bytes}}},
      {"nodes", Json::array()},
      {"gateways", Json::array()}};
  for (size_t i = 0; i < view.members.size(); ++i) {
    const Member& member = view.members[i];
    Json entry{
        {"member", member.id}, {"label", member.profile.label}, {"state", state_name(member)}};
    if (member.profile.role == Role::gateway) {
      entry["seat"] = member.seat;
      entry["worker"] = member.id == view.worker;
      json["gateways"].push_back(entry);
      continue;
    }
    entry["node"] = member.node;
    entry["spare"] = !member.in_pool;
    entry["regions"] = count_replicas(view.map, member.node);
    entry["address"] = member.profile.address;
    entry["memory_bytes"] = member.profile.bytes;
    entry["used_bytes"] = status.usage.at(i).used_bytes;
    entry["capacity_bytes"] = status.usage.at(i).capacity_bytes;
    json["nodes"].push_back(entry);
  }
  return json;
}

std::string as_text(const Status& status) {
  const View& view = status.view;
  const NodeUsage total = total_usage(status);
  std::string text = fmt::format(
      "Cluster {:016x} is {}.\nEpoch {}, fabric {}, replicas {}. Memory: {} used of {}.\n",
      view.cluster_id, status.problems.empty() ? "healthy" : "NOT healthy", view.epoch,
      to_string(view.settings.fabric), view.settings.replicas, format_size(total.used_bytes),
      format_size(total.capacity_bytes));
  text += fmt::format("Phase {}. Regions: {}, with {} to copy and {} being copied.\n",
                      to_string(view.phase), view.map.regions.size(), status.regions_to_copy,
                      view.copies.size());
  for (const std::string& problem : status.problems) text += "  ! " + problem + "\n";

  constexpr std::string_view kNodeRow = "{:<9}{:<10}{:<9}{:<11}{:<25} {}\n";
  constexpr std::string_view kGatewayRow = "{:<9}{:<10}{:<9}{}\n";
  std::string nodes =
      fmt::format(kNodeRow, "NODE", "STATE", "REGIONS", "MEMORY", "ADDRESS", "LABEL");
  std::string gateways = fmt::format(kGatewayRow, "GATEWAY", "STATE", "SEAT", "LABEL");
  for (const Member& member : view.members) {
    const Profile& profile = member.profile;
    if (profile.role == Role::gateway) {
      gateways += fmt::format(kGatewayRow, member.id, state_name(member),
                              static_cast<int>(member.seat), profile.label);
    } else {
      nodes += fmt::format(kNodeRow, static_cast<int>(member.node), state_name(member),
                           count_replicas(view.map, member.node), format_size(profile.bytes),
                           profile.address, profile.label);
    }
  }
  return text + "\n" + nodes + "\n" + gateways;
}

std::string dump(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace

int run_status(const TargetOptions& options, bool json) {
  try {
    const Status status = Target(options).ask(AskStatus{});
    std::cout << (json ? dump(as_json(status)) : as_text(status));
    return 0;
  } catch (const std::exception& error) {
    if (!json) throw;
    std::cout << dump({{"healthy", false}, {"problems", Json::array({error.what()})}});
    return 1;
  }
}

}  // namespace fusee

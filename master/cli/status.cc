#include "master/cli/status.h"

#include <fmt/core.h>

#include <array>
#include <iostream>
#include <nlohmann/json.hpp>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/cluster/size_text.h"
#include "master/cli/cluster_dir.h"

namespace fusee {
namespace {

using Json = nlohmann::ordered_json;

Status fetch(const StatusOptions& options) {
  Endpoint master;
  std::string secret;
  if (options.master.empty()) {
    const ClusterDir dir(options.dir);
    const std::optional<Endpoint> address = dir.master();
    if (!address) {
      throw std::runtime_error("no cluster runs in " + dir.path() +
                               "; start one with `fusee up`, or pass its --dir");
    }
    master = *address;
    secret = read_secret_file(dir.secret_file());
  } else {
    master = Endpoint::parse(options.master);
    secret = read_secret_file(options.secret_file);
  }
  Status status;
  EventLoop loop;
  try {
    loop.run([&] {
      status = MasterConnection(loop, master, secret, kHandshakeLimit).ask<Status>(AskStatus{});
    });
  } catch (const std::system_error& error) {
    throw std::runtime_error(std::string("the master cannot be reached: ") + error.what());
  }
  return status;
}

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

Json as_json(const Status& status) {
  const View& view = status.view;
  const NodeUsage total = total_usage(status);
  Json json{
      {"healthy", status.problems.empty()},
      {"problems", status.problems},
      {"cluster_id", fmt::format("{:016x}", view.cluster_id)},
      {"epoch", view.epoch},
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
      json["gateways"].push_back(entry);
      continue;
    }
    entry["node"] = member.node;
    entry["spare"] = !member.in_pool;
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
  for (const std::string& problem : status.problems) text += "  ! " + problem + "\n";

  constexpr std::string_view kNodeRow = "{:<9}{:<9}{:<7}{:<11}{:<25} {}\n";
  constexpr std::string_view kGatewayRow = "{:<9}{:<9}{:<7}{}\n";
  std::string nodes = fmt::format(kNodeRow, "NODE", "STATE", "ROLE", "MEMORY", "ADDRESS", "LABEL");
  std::string gateways = fmt::format(kGatewayRow, "GATEWAY", "STATE", "SEAT", "LABEL");
  for (const Member& member : view.members) {
    const Profile& profile = member.profile;
    if (profile.role == Role::gateway) {
      gateways += fmt::format(kGatewayRow, member.id, state_name(member),
                              static_cast<int>(member.seat), profile.label);
    } else {
      nodes += fmt::format(kNodeRow, static_cast<int>(member.node), state_name(member),
                           member.in_pool ? "pool" : "spare", format_size(profile.bytes),
                           profile.address, profile.label);
    }
  }
  return text + "\n" + nodes + "\n" + gateways;
}

std::string dump(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace

int run_status(const StatusOptions& options) {
  try {
    const Status status = fetch(options);
    std::cout << (options.json ? dump(as_json(status)) : as_text(status));
    return 0;
  } catch (const std::exception& error) {
    if (!options.json) throw;
    std::cout << dump({{"healthy", false}, {"problems", Json::array({error.what()})}});
    return 1;
  }
}

}  // namespace fusee

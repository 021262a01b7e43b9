#include "master/cli/drain.h"

#include <fmt/core.h>

#include <iostream>
#include <thread>

#include "fuseecore/errors.h"
#include "fuseecore/runtime/log.h"
#include "master/cluster_state.h"
#include "master/placement.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

constexpr auto kPollPause = 50ms;
constexpr auto kMasterAbsenceLimit = 30s;

Member find_node(const View& view, const std::string& name) {
  std::vector<Member> found;
  for (const Member& member : view.members) {
    if (!member.is_node()) continue;
    if (std::to_string(static_cast<int>(member.node)) == name) return member;
    if (member.profile.label == name) found.push_back(member);
  }
  if (found.size() == 1) return found[0];
  throw std::runtime_error(fmt::format("{} is called '{}'; `fusee status` lists their numbers",
                                       found.empty() ? "no memory node" : "more than one node",
                                       printable(name)));
}

// A drain outlasts a restart of the master.
Status await_status(const Target& target) {
  const auto end = std::chrono::steady_clock::now() + kMasterAbsenceLimit;
  while (true) {
    std::this_thread::sleep_for(kPollPause);
    try {
      return target.ask(AskStatus{});
    } catch (const Unavailable&) {
      if (std::chrono::steady_clock::now() >= end) throw;
    }
  }
}

bool fully_replicated(const PoolMap& map) {
  return std::ranges::all_of(map.regions, [&](const std::vector<RegionReplica>& replicas) {
    return replicas.size() == map.geometry.replicas;
  });
}

}  // namespace

int run_drain(const TargetOptions& options, const std::string& node) {
  const Target target(options);
  const Member member = find_node(target.ask(AskStatus{}).view, node);
  View view = target.ask(Drain{member.node}).view;
  const uint64_t total = count_replicas(view.map, member.node);
  uint64_t left = total;
  for (std::string shown; view.find(member.id) != nullptr; view = await_status(target).view) {
    if (!view.find(member.id)->draining) {
      throw std::runtime_error("the drain was called off, because another node has failed");
    }
    left = count_replicas(view.map, member.node);
    const std::string line =
        fmt::format("Draining {}: {} of {} regions left{}\n", describe(member), left, total,
                    view.worker == 0 ? "; waiting for a gateway, which does the copying" : "");
    if (line != shown) std::cout << line << std::flush;
    shown = line;
  }
  if (left > 0 && !fully_replicated(view.map)) {
    throw std::runtime_error(describe(member) +
                             " is gone, but some regions lack replicas; see `fusee status`");
  }
  std::cout << "Drained " << describe(member) << "; it has left the cluster.\n";
  return 0;
}

}  // namespace fusee

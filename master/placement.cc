#include "master/placement.h"

#include <absl/functional/function_ref.h>
#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <utility>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/pool/ring.h"
#include "master/cluster_state.h"

namespace fusee {
namespace {

using Replicas = std::vector<RegionReplica>;

bool holds(const Replicas& replicas, NodeId node) {
  return std::ranges::count(replicas, node, &RegionReplica::node) > 0;
}

bool takes_regions(const Member& member) {
  return is_live_node(member) && !member.draining;
}

// Lets a backup lead wherever that evens out the nodes' shares of primaries.
void spread_primaries(PoolMap& map) {
  std::map<NodeId, uint64_t> load;
  std::map<NodeId, uint64_t> led;
  for (const Replicas& replicas : map.regions) {
    for (const RegionReplica& replica : replicas) ++load[replica.node];
    if (!replicas.empty()) ++led[replicas[0].node];
  }
  for (bool changed = true; std::exchange(changed, false);) {
    for (Replicas& replicas : map.regions) {
      for (size_t i = 1; i < replicas.size(); ++i) {
        const NodeId from = replicas[0].node;
        const NodeId to = replicas[i].node;
        if ((2 * led[from] - 1) * load[to] <= (2 * led[to] + 1) * load[from]) continue;
        --led[from];
        ++led[to];
        std::swap(replicas[0], replicas[i]);
        changed = true;
      }
    }
  }
}

class Planner {
 public:
  Planner(const View& view, std::span<const Move> finished, uint64_t max_moves)
      : map_(view.map), max_moves_(max_moves), moving_(map_.regions.size()) {
    for (const Move& move : finished) finish(move);
    find_hosts(view, finished);
  }

  Placement plan() && {
    if (restore()) expand();
    return {std::move(map_), std::move(moves_)};
  }

 private:
  // A node that may take regions.
  struct Host {
    NodeId id{};
    int64_t frames = 0;
    bool standby = false;
    int64_t load = 0;            // its replicas, once the moves are done
    std::vector<uint32_t> free;  // frames that can be taken now, the lowest last
  };

  void finish(const Move& move) {
    Replicas& replicas = map_.regions[move.copy.region];
    const auto replaced = std::ranges::find(replicas, move.replaces, &RegionReplica::node);
    (replaced == replicas.end() ? replicas.emplace_back() : *replaced) = move.copy.target;
  }

  void find_hosts(const View& view, std::span<const Move> finished) {
    std::map<NodeId, std::vector<bool>> used;
    for (const Member& member : view.members) {
      if (member.is_node()) used[member.node].resize(member.profile.bytes / region_bytes());
    }
    for (const Replicas& replicas : view.map.regions) {
      for (const RegionReplica& replica : replicas) used[replica.node][replica.frame] = true;
    }
    for (const Move& move : finished) used[move.copy.target.node][move.copy.target.frame] = true;
    for (const Member& member : view.members) {
      if (!takes_regions(member)) continue;
      const std::vector<bool>& taken = used[member.node];
      Host& host = hosts_[member.node] = {member.node, std::ssize(taken), member.profile.standby};
      for (auto frame = static_cast<uint32_t>(taken.size()); frame-- > 0;) {
        if (!taken[frame]) host.free.push_back(frame);
      }
    }
    for (const Replicas& replicas : map_.regions) {
      for (const RegionReplica& replica : replicas) {
        if (Host* host = find(replica.node)) ++host->load;
      }
    }
  }

  // True if every region already has all its replicas on nodes that stay.
  bool restore() {
    std::vector<uint32_t> needy;
    bool whole = true;
    for (uint32_t region = 0; region < map_.regions.size(); ++region) {
      const Replicas& replicas = map_.regions[region];
      if (replicas.size() == wanted() && !leaver_of(replicas)) continue;
      whole = false;
      if (!replicas.empty()) needy.push_back(region);
    }
    std::ranges::stable_sort(needy, {}, [&](uint32_t each) { return map_.regions[each].size(); });
    for (const uint32_t region : needy) {
      if (full()) break;
      const Replicas& replicas = map_.regions[region];
      if (Host* host = roomiest_without(replicas)) {
        add_move(region, *host, replicas.size() < wanted() ? std::nullopt : leaver_of(replicas));
      }
    }
    if (!moves_.empty()) return false;
    for (const uint32_t region : needy) {
      if (!full() && !has_room_for(map_.regions[region])) make_room_for(map_.regions[region]);
    }
    return whole;
  }

  // The free frames are all on nodes that hold this region already. Moving another region there
  // frees a frame on a node that does not.
  void make_room_for(const Replicas& needy) {
    for (auto& [id, target] : hosts_) {
      const auto helps = [&](const Host& source) { return !holds(needy, source.id); };
      if (move_one_to(target, helps)) return;
    }
  }

  // Moves regions to nodes that have less than their share, then adds as many as there is room for.
  // Every move brings the growth nearer, or evens the loads without putting it off.
  void expand() {
    std::erase_if(hosts_,
                  [](const auto& each) { return each.second.standby && each.second.load == 0; });
    const int64_t present = std::ssize(map_.regions);
    const int64_t goal = most_regions();
    const int64_t added = goal - present;
    if (added <= 0) return;
    const auto capacity = [&](const Host& host) { return std::min(host.frames, goal); };
    const auto room = [&](const Host& host) { return capacity(host) - host.load; };
    const int64_t all_capacity = sum(capacity);
    const auto excess = [&](const Host& host, int64_t load) {
      return load * all_capacity - capacity(host) * present * wanted();
    };
    const auto fits = [&] {
      return sum([&](const Host& host) { return std::min(room(host), added); }) >= added * wanted();
    };
    for (auto& entry : hosts_) {
      Host& target = entry.second;
      bool cramped = false;
      const auto helps = [&](const Host& source) {
        const int gain = (room(source) < added ? 1 : 0) - (room(target) <= added ? 1 : 0);
        if (gain > 0 && cramped) return true;
        return gain >= 0 && excess(target, target.load + 1) <= 0 && excess(source, source.load) > 0;
      };
      do {
        cramped = !fits();
      } while (!full() && move_one_to(target, helps));
    }
    const auto takes = [&](const Host& host) { return std::min(std::ssize(host.free), added); };
    if (moves_.empty() && sum(takes) >= added * wanted()) grow(added);
  }

  // Taking the roomiest nodes each time leaves enough distinct ones for the regions after.
  void grow(int64_t regions) {
    for (; regions > 0; --regions) {
      Replicas& replicas = map_.regions.emplace_back();
      while (replicas.size() < wanted())
        replicas.push_back(take_frame(*roomiest_without(replicas)));
    }
  }

  // Takes the region that the target likes best among those with a replica on a node that
  // `helps`, from the fullest such node.
  bool move_one_to(Host& target, absl::FunctionRef<bool(const Host&)> helps) {
    const auto offers = [&](const auto& each) { return helps(each.second); };
    if (target.free.empty() || std::ranges::none_of(hosts_, offers)) return false;
    for (const uint32_t region : preference_of(target.id)) {
      if (moving_[region] || holds(map_.regions[region], target.id)) continue;
      const Host* source = nullptr;
      for (const RegionReplica& replica : map_.regions[region]) {
        const Host* host = find(replica.node);
        if (host == nullptr || !helps(*host)) continue;
        if (source == nullptr || host->load * source->frames > source->load * host->frames) {
          source = host;
        }
      }
      if (source == nullptr) continue;
      add_move(region, target, source->id);
      return true;
    }
    return false;
  }

  const std::vector<uint32_t>& preference_of(NodeId node) {
    std::vector<uint32_t>& order = preferences_[node];
    if (order.empty()) order = regions_by_affinity(map_, node);
    return order;
  }

  void add_move(uint32_t region, Host& target, std::optional<NodeId> replaces) {
    moves_.push_back({{region, take_frame(target)}, replaces});
    moving_[region] = true;
    if (Host* source = replaces ? find(*replaces) : nullptr) --source->load;
  }

  static RegionReplica take_frame(Host& host) {
    const RegionReplica replica{host.id, host.free.back()};
    host.free.pop_back();
    ++host.load;
    return replica;
  }

  Host* roomiest_without(const Replicas& replicas) {
    // A standby node that is still empty is kept so for as long as the others have room.
    const auto rank = [](const Host& host) {
      return std::pair(!host.standby || host.load > 0, host.free.size());
    };
    Host* best = nullptr;
    for (auto& [id, host] : hosts_) {
      if (host.free.empty() || holds(replicas, id)) continue;
      if (best == nullptr || rank(host) > rank(*best)) best = &host;
    }
    return best;
  }

  // Now, or once the frames that were just given up have been wiped.
  [[nodiscard]] bool has_room_for(const Replicas& replicas) const {
    return std::ranges::any_of(hosts_, [&](const auto& each) {
      return each.second.load < each.second.frames && !holds(replicas, each.first);
    });
  }

  [[nodiscard]] std::optional<NodeId> leaver_of(const Replicas& replicas) const {
    for (const RegionReplica& replica : replicas) {
      if (!hosts_.contains(replica.node)) return replica.node;
    }
    return std::nullopt;
  }

  [[nodiscard]] int64_t most_regions() const {
    std::vector<RingNode> nodes;
    for (const auto& [id, host] : hosts_) nodes.push_back({id, host.frames * region_bytes()});
    return static_cast<int64_t>(count_regions(map_.geometry, nodes));
  }

  [[nodiscard]] int64_t sum(absl::FunctionRef<int64_t(const Host&)> term) const {
    int64_t total = 0;
    for (const auto& [id, host] : hosts_) total += term(host);
    return total;
  }

  Host* find(NodeId node) {
    const auto found = hosts_.find(node);
    return found == hosts_.end() ? nullptr : &found->second;
  }
  [[nodiscard]] bool full() const { return moves_.size() >= max_moves_; }
  [[nodiscard]] uint32_t wanted() const { return map_.geometry.replicas; }
  [[nodiscard]] uint64_t region_bytes() const { return map_.geometry.region_bytes; }

  PoolMap map_;
  uint64_t max_moves_;
  std::vector<bool> moving_;  // by region
  std::map<NodeId, Host> hosts_;
  std::map<NodeId, std::vector<uint32_t>> preferences_;
  std::vector<Move> moves_;
};

}  // namespace

Placement place(const View& view, std::span<const Move> finished, uint64_t cycle_bytes) {
  const uint64_t max_moves = std::max<uint64_t>(cycle_bytes / view.map.geometry.region_bytes, 1);
  Placement placement = Planner(view, finished, max_moves).plan();
  spread_primaries(placement.map);
  return placement;
}

bool can_improve(const View& view) {
  const Placement placement = Planner(view, {}, 1).plan();
  return !placement.moves.empty() || placement.map.regions.size() > view.map.regions.size();
}

uint64_t count_moves(const View& view) {
  return Planner(view, {}, view.map.regions.size()).plan().moves.size();
}

uint64_t count_replicas(const PoolMap& map, NodeId node) {
  return std::ranges::count_if(map.regions,
                               [node](const Replicas& each) { return holds(each, node); });
}

std::optional<std::string> obstacle_to_drain(const View& view, NodeId node) {
  const Member* drained = view.find(node);
  if (drained == nullptr) return fmt::format("there is no memory node {}", static_cast<int>(node));
  if (!view.formed()) return describe_wait(view);
  if (!is_in_use(view, node)) return std::nullopt;

  const Geometry& geometry = view.map.geometry;
  const uint64_t regions =
      view.map.regions.size() - std::ranges::count(view.map.regions, Replicas{});
  uint64_t others = 0;
  uint64_t frames = 0;
  for (const Member& member : view.members) {
    if (!takes_regions(member) || member.node == node) continue;
    ++others;
    frames += std::min(member.profile.bytes / geometry.region_bytes, regions);
  }
  const std::string advice = "; first start a node with `fusee-memnode --standby`";
  if (others < geometry.replicas) {
    return fmt::format("{} replicas need as many memory nodes, and only {} would be left{}",
                       geometry.replicas, others, advice);
  }
  if (frames >= regions * geometry.replicas) return std::nullopt;
  return fmt::format("the other memory nodes lack room for {} of regions{}",
                     format_size((regions * geometry.replicas - frames) * geometry.region_bytes),
                     advice);
}

}  // namespace fusee

#include "fuseecore/cluster/messages.h"

#include <array>
#include <map>
#include <stdexcept>

#include "fuseecore/cluster/view_json.h"

namespace fusee {

using Json = nlohmann::json;

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Geometry, replicas, region_bytes, block_bytes, seats,
                                   subtable_groups, bucket_slots, hash_seed)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(RegionReplica, node, frame)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(PoolMap, geometry, regions)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Profile, role, label, token, fabric, address, bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Member, id, profile, state, seat, node, in_pool)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ClusterSettings, fabric, memnodes, replicas, lease_ms)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(NodeUsage, used_bytes, capacity_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Join, profile)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Renew, cluster_id, member, known_epoch, applied_epoch, usage)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Leave, cluster_id, member)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Joined, member, view)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Status, view, usage, problems)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Refusal, reason, temporary)

static void to_json(Json& json, const Renewed& renewed) {
  if (renewed.view) json = *renewed.view;
}

static void from_json(const Json& json, Renewed& renewed) {
  if (!json.is_null()) renewed.view = json.get<View>();
}

namespace {

// In the order of the variants' alternatives.
constexpr std::array kRequestNames{"join", "renew", "leave", "ask_status"};
constexpr std::array kReplyNames{"joined", "renewed", "left", "status", "refusal"};
static_assert(kRequestNames.size() == std::variant_size_v<Request>);
static_assert(kReplyNames.size() == std::variant_size_v<Reply>);

void check_map(const View& view) {
  const Geometry& geometry = view.map.geometry;
  geometry.validate();
  std::map<NodeId, uint64_t> frames;
  for (const Member& member : view.members) {
    if (member.in_pool) frames[member.node] = member.profile.bytes / geometry.region_bytes;
  }
  const auto exists = [&](const RegionReplica& copy) { return copy.frame < frames[copy.node]; };
  for (const std::vector<RegionReplica>& copies : view.map.regions) {
    if (copies.size() != geometry.replicas || !std::ranges::all_of(copies, exists)) {
      throw std::runtime_error("the pool's map does not fit its memory nodes");
    }
  }
}

template <typename Message>
std::string encode_as(const Message& message, const char* name) {
  Json json{{"type", name}, {"body", nullptr}};
  std::visit(
      [&]<typename Body>(const Body& body) {
        if constexpr (!std::is_empty_v<Body>) json["body"] = body;
      },
      message);
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

template <typename Message, size_t Index = 0>
Message decode_body(const Json& json, const auto& names) {
  if constexpr (Index == std::variant_size_v<Message>) {
    throw std::runtime_error("unknown type");
  } else {
    if (json.at("type") != names[Index]) return decode_body<Message, Index + 1>(json, names);
    std::variant_alternative_t<Index, Message> body;
    if constexpr (!std::is_empty_v<decltype(body)>) json.at("body").get_to(body);
    return body;
  }
}

template <typename Message>
Message decode_as(std::string_view text, const auto& names) {
  try {
    return decode_body<Message>(Json::parse(text), names);
  } catch (const std::exception& error) {
    throw std::runtime_error(std::string("malformed control message: ") + error.what());
  }
}

}  // namespace

void to_json(Json& json, const View& view) {
  json["cluster_id"] = view.cluster_id;
  json["epoch"] = view.epoch;
  json["settings"] = view.settings;
  json["members"] = view.members;
  json["map"] = view.map;
  json["open"] = view.open;
}

void from_json(const Json& json, View& view) {
  json.at("cluster_id").get_to(view.cluster_id);
  json.at("epoch").get_to(view.epoch);
  json.at("settings").get_to(view.settings);
  json.at("members").get_to(view.members);
  json.at("map").get_to(view.map);
  json.at("open").get_to(view.open);
  check_map(view);
}

std::string encode(const Request& request) {
  return encode_as(request, kRequestNames.at(request.index()));
}

std::string encode(const Reply& reply) {
  return encode_as(reply, kReplyNames.at(reply.index()));
}

Request decode_request(std::string_view text) {
  return decode_as<Request>(text, kRequestNames);
}

Reply decode_reply(std::string_view text) {
  return decode_as<Reply>(text, kReplyNames);
}

}  // namespace fusee

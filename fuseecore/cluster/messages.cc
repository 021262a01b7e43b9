#include "fuseecore/cluster/messages.h"

#include <array>
#include <stdexcept>

#include "fuseecore/cluster/view_json.h"

namespace fusee {

using Json = nlohmann::json;

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Geometry, replicas, region_bytes, block_bytes, seats,
                                   subtable_groups, bucket_slots, hash_seed)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(RegionReplica, node, frame)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(PoolMap, geometry, regions)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Profile, role, label, token, fabric, address, bytes, standby)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Member, id, profile, state, seat, node, in_pool, draining)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(DeadSeat, member, seat)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(RegionCopy, region, target)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ClusterSettings, fabric, memnodes, replicas, lease_ms)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(NodeUsage, used_bytes, capacity_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Join, profile)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Renew, cluster_id, member, known_epoch, acknowledged_step, usage)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Leave, cluster_id, member)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Joined, member, view)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Status, view, usage, problems, regions_to_copy)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Drain, node)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Refusal, reason, temporary, removed)

static void write_all_but_map(Json& json, const View& view) {
  json["cluster_id"] = view.cluster_id;
  json["epoch"] = view.epoch;
  json["settings"] = view.settings;
  json["members"] = view.members;
  json["next_member"] = view.next_member;
  json["map_epoch"] = view.map_epoch;
  json["open"] = view.open;
  json["step"] = view.step;
  json["phase"] = view.phase;
  json["copies"] = view.copies;
  json["dead_seats"] = view.dead_seats;
  json["worker"] = view.worker;
}

static void read_all_but_map(const Json& json, View& view) {
  json.at("cluster_id").get_to(view.cluster_id);
  json.at("epoch").get_to(view.epoch);
  json.at("settings").get_to(view.settings);
  json.at("members").get_to(view.members);
  json.at("next_member").get_to(view.next_member);
  json.at("map_epoch").get_to(view.map_epoch);
  json.at("open").get_to(view.open);
  json.at("step").get_to(view.step);
  json.at("phase").get_to(view.phase);
  json.at("copies").get_to(view.copies);
  json.at("dead_seats").get_to(view.dead_seats);
  json.at("worker").get_to(view.worker);
}

static void to_json(Json& json, const Renewed& renewed) {
  if (!renewed.view) return;
  write_all_but_map(json, *renewed.view);
  if (!renewed.same_map) json["map"] = renewed.view->map;
}

static void from_json(const Json& json, Renewed& renewed) {
  if (json.is_null()) return;
  View view;
  renewed.same_map = !json.contains("map");
  renewed.same_map ? read_all_but_map(json, view) : from_json(json, view);
  renewed.view = std::make_shared<const View>(std::move(view));
}

namespace {

// In the order of the variants' alternatives.
constexpr std::array kRequestNames{"join", "renew", "leave", "ask_status", "drain"};
constexpr std::array kReplyNames{"joined", "renewed", "left", "status", "refusal"};
static_assert(kRequestNames.size() == std::variant_size_v<ControlRequest>);
static_assert(kReplyNames.size() == std::variant_size_v<ControlReply>);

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
  write_all_but_map(json, view);
  json["map"] = view.map;
}

void from_json(const Json& json, View& view) {
  read_all_but_map(json, view);
  json.at("map").get_to(view.map);
  validate(view);
}

std::string encode(const ControlRequest& request) {
  return encode_as(request, kRequestNames.at(request.index()));
}

std::string encode(const ControlReply& reply) {
  return encode_as(reply, kReplyNames.at(reply.index()));
}

ControlRequest decode_request(std::string_view text) {
  return decode_as<ControlRequest>(text, kRequestNames);
}

ControlReply decode_reply(std::string_view text) {
  return decode_as<ControlReply>(text, kReplyNames);
}

}  // namespace fusee

#include "master/state_store.h"

#include <fmt/core.h>

#include <stdexcept>

#include "fuseecore/cluster/view_json.h"

namespace fusee {
namespace {

constexpr int kFormatVersion = 1;

}  // namespace

std::string encode_state(const ClusterState& state) {
  nlohmann::json json;
  json["format"] = kFormatVersion;
  json["view"] = state.view;
  json["next_node"] = state.next_node;
  return json.dump();
}

ClusterState decode_state(std::string_view text) {
  const auto json = nlohmann::json::parse(text);
  if (const int format = json.at("format"); format != kFormatVersion) {
    throw std::runtime_error(
        fmt::format("it has format {} and this program reads format {}", format, kFormatVersion));
  }
  ClusterState state;
  json.at("view").get_to(state.view);
  json.at("next_node").get_to(state.next_node);
  validate(state.view.settings);
  return state;
}

}  // namespace fusee

#include "master/state_file.h"

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/view_json.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

constexpr int kFormatVersion = 1;

StateFile::Contents parse(const std::string& text) {
  const auto json = nlohmann::json::parse(text);
  if (const int format = json.at("format"); format != kFormatVersion) {
    throw std::runtime_error(
        fmt::format("it has format {} and this program reads format {}", format, kFormatVersion));
  }
  StateFile::Contents contents;
  json.at("port").get_to(contents.port);
  json.at("view").get_to(contents.state.view);
  json.at("next_member").get_to(contents.state.next_member);
  json.at("next_node").get_to(contents.state.next_node);
  json.at("formed_epoch").get_to(contents.state.formed_epoch);
  validate(contents.state.view.settings);
  return contents;
}

}  // namespace

StateFile::StateFile(std::string path)
    : path_(std::move(path)), lock_(try_lock_file(path_ + ".lock")) {
  if (!lock_) throw std::runtime_error("another master is using " + path_);
}

std::optional<StateFile::Contents> StateFile::load() const {
  const std::optional<std::string> text = read_file(path_, kMaxReplyBytes);
  if (!text) return std::nullopt;
  try {
    return parse(*text);
  } catch (const std::exception& error) {
    throw std::runtime_error(
        fmt::format("cannot use the state file {}: {}", path_, printable(error.what())));
  }
}

void StateFile::store(const ClusterState& state, uint16_t port) {
  nlohmann::json json;
  json["format"] = kFormatVersion;
  json["port"] = port;
  json["view"] = state.view;
  json["next_member"] = state.next_member;
  json["next_node"] = state.next_node;
  json["formed_epoch"] = state.formed_epoch;
  replace_file(path_, json.dump() + "\n", /*durable=*/true);
}

}  // namespace fusee

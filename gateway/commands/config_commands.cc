#include <fmt/core.h>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/config/config_rewrite.h"
#include "gateway/config/process_settings.h"
#include "gateway/config/shared_settings.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/net/tls.h"
#include "gateway/security/access_control.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

constexpr size_t kMaxSettingBytes = size_t{64} << 10;

void get(Call& call) {
  // A setting that is asked for by name is answered in the client's spelling.
  std::map<const Setting*, std::string_view> found;
  for (const std::string_view word : call.args_from(2)) {
    if (const Setting* named = find_setting(word)) {
      found.emplace(named, word);
      continue;
    }
    const std::string pattern = lower_case(word);
    for (const Setting& setting : all_settings()) {
      if (glob_matches(pattern, setting.name)) found.emplace(&setting, setting.name);
    }
  }
  call.reply().map(found.size());
  for (const auto& [setting, name] : found) {
    call.reply().bulk(name);
    call.reply().bulk(setting->get(call.settings()));
  }
}

[[noreturn]] void refuse(std::string_view name, std::string_view reason) {
  throw CommandError(fmt::format(errors::kSettingRefused, name, reason));
}

bool may_set_protected(const Call& call) {
  const Allowed allowed = call.settings().security.protected_configs;
  return allowed == Allowed::yes ||
         (allowed == Allowed::local && call.peer().transport().from_this_host);
}

std::vector<const Setting*> settings_to_change(const Call& call) {
  if (call.size() % 2 != 0) throw CommandError(errors::kSyntax);
  std::vector<const Setting*> chosen;
  for (size_t i = 2; i < call.size(); i += 2) {
    const Setting* setting = find_setting(call.arg(i));
    if (setting == nullptr) {
      throw CommandError(fmt::format(errors::kUnknownSetting, errors::excerpt(call.arg(i))));
    }
    if (setting->only_at_start) refuse(call.arg(i), errors::kImmutableSetting);
    if (setting->is_protected && !may_set_protected(call)) {
      refuse(call.arg(i), "can't set protected config");
    }
    if (std::ranges::count(chosen, setting) != 0) refuse(call.arg(i), errors::kDuplicateSetting);
    chosen.push_back(setting);
  }
  return chosen;
}

// A TLS setting is tried here before any gateway gets it.
void check_tls(const Settings& changed, std::span<const SharedSettings::Assignment> assignments) {
  const auto first = std::ranges::find_if(
      assignments, [](const auto& one) { return one.name.starts_with("tls-"); });
  if (changed.tls.port == 0 || first == assignments.end()) return;
  try {
    const TlsContext trial(changed.tls);
  } catch (const std::runtime_error& error) {
    refuse(first->name, error.what());
  }
}

void change_default_password(const Call& call, const std::string& password) {
  try {
    call.gateway().access->store.set_user(
        kDefaultUser, {"resetpass", password.empty() ? "nopass" : ">" + password});
  } catch (const std::invalid_argument& error) {
    refuse("requirepass", error.what());
  }
}

// All of the settings change, or none.
void set(Call& call) {
  Settings changed = call.settings();
  std::vector<SharedSettings::Assignment> assignments;
  ArgParser args(call.args_from(2));
  for (const Setting* setting : settings_to_change(call)) {
    args.next();
    const std::string_view value = args.next();
    if (value.size() > kMaxSettingBytes) refuse(setting->name, "the value is too long");
    try {
      setting->set(changed, value);
    } catch (const std::invalid_argument& error) {
      refuse(setting->name, error.what());
    }
    // Several words may set only a part, and the pool keeps only the latest value.
    assignments.push_back({std::string(setting->name), setting->takes_several_words
                                                           ? setting->get(changed)
                                                           : std::string(value)});
  }
  if (const uint64_t room = make_room_for_clients(call.gateway().threads);
      changed.max_clients > room) {
    refuse("maxclients", fmt::format(errors::kTooManyClients, room));
  }
  check_tls(changed, assignments);
  if (std::ranges::count(assignments, "requirepass", &SharedSettings::Assignment::name) != 0) {
    change_default_password(call, changed.security.password);
  }
  call.gateway().shared_settings->change(assignments);
  call.reply().ok();
}

std::vector<std::vector<std::string>> users_to_write(const Call& call) {
  const SecuritySettings& settings = call.settings().security;
  std::vector<std::vector<std::string>> users;
  if (!settings.acl_file.empty()) return users;
  for (auto [name, rules] : call.gateway().access->all_users()) {
    // A needless line would make the file's requirepass count for nothing.
    if (name == kDefaultUser && rules == AclUser::with_all_rights(settings.password).rules())
      continue;
    rules.insert(rules.begin(), name);
    users.push_back(std::move(rules));
  }
  return users;
}

void rewrite(Call& call) {
  const std::string& path = call.gateway().config_file;
  if (path.empty()) throw CommandError("ERR The server is running without a config file");
  try {
    rewrite_config_file(path, call.settings(), users_to_write(call));
  } catch (const std::runtime_error& error) {
    throw CommandError(fmt::format("ERR Rewriting config file: {}", error.what()));
  }
  AccessControl& access = *call.gateway().access;
  if (call.settings().security.acl_file.empty()) access.store.note_saved(access.all_users());
  call.reply().ok();
}

void resetstat(Call& call) {
  call.gateway().monitoring->reset_stats();
  call.reply().ok();
}

}  // namespace

void add_config_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kFlags = kAdmin | kNoScript | kLoading | kStale;
  // clang-format off
  table.add({"server", Scope::gateway}, {
    {"config", -2, nullptr, 0, {}, "2.0.0", "", "Read and change the settings"},
    {"config|get", -3, get, kFlags, {}, "2.0.0", "parameter ...",
     "Read the settings that fit any of the patterns"},
    {"config|set", -4, set, kFlags, {}, "2.0.0", "(parameter value) ...",
     "Change settings on every gateway, present and future"},
    {"config|rewrite", 2, rewrite, kFlags, {}, "2.8.0", "",
     "Write the settings and users to this gateway's file"},
    {"config|resetstat", 2, resetstat, kFlags, {}, "2.0.0", "",
     "Zero the counters in INFO on every gateway"},
    {"config|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands"},
  });
  // clang-format on
}

}  // namespace fusee

#include "gateway/security/user_store.h"

#include <fmt/core.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/bus/bus.h"
#include "gateway/bus/fields.h"

namespace fusee {
namespace {

using UserRecords = UserStore::Records;

// Fields: a version, then each user's name, birth, two flags, number of rules and rules.
constexpr Key kUsersKey{kInternalDb, "users"};
constexpr std::string_view kUsersTopic = "users";
constexpr std::string_view kUsersCopyTopic = "users-copy";
constexpr size_t kMaxUsersBytes = size_t{4} << 20;
// Beside that, for deleted users: those that a file is known to hold, and the others.
constexpr size_t kMaxDeletedDeclaredBytes = size_t{1} << 20;
constexpr size_t kMaxDeletedOtherBytes = size_t{64} << 10;
constexpr Micros kUsersPollPause = std::chrono::seconds(1);

std::string encode_users(uint64_t version, const UserRecords& records) {
  FieldWriter fields;
  fields.number(version);
  for (const auto& [name, record] : records) {
    fields.text(name).number(record.birth).number(record.declared ? 1 : 0);
    fields.number(record.changed ? 1 : 0).number(record.rules.size());
    for (const std::string& rule : record.rules) fields.text(rule);
  }
  return fields.bytes();
}

uint64_t version_of_users(std::string_view bytes) {
  return bytes.empty() ? 0 : FieldReader(bytes).number();
}

UserRecords decode_users(std::string_view bytes) {
  if (bytes.empty()) return {{std::string(kDefaultUser), {AclUser::with_all_rights("").rules()}}};
  UserRecords records;
  FieldReader fields(bytes);
  fields.number();
  while (!fields.done()) {
    UserStore::Record& record = records[std::string(fields.text())];
    record.birth = fields.number();
    record.declared = fields.number() != 0;
    record.changed = fields.number() != 0;
    for (uint64_t left = fields.number(); left > 0; --left)
      record.rules.emplace_back(fields.text());
  }
  return records;
}

bool lets_anyone_in(const AclRules& rules) {
  return std::ranges::count(rules, "on") != 0 && std::ranges::count(rules, "nopass") != 0;
}

void mark_deleted(UserStore::Record& record) {
  if (!record.rules.empty()) record = {.declared = record.declared, .changed = true};
}

// A deleted user is remembered so that no file brings it back. This keeps the latest that fit, and
// returns the bytes that they take.
size_t trim_deleted_users(UserRecords& records, bool declared, size_t max_bytes) {
  constexpr size_t kBytesBesideName = 5 * sizeof(uint64_t);
  std::vector<UserRecords::iterator> deleted;
  for (auto at = records.begin(); at != records.end(); ++at) {
    if (at->second.rules.empty() && at->second.declared == declared) deleted.push_back(at);
  }
  std::ranges::sort(deleted, std::greater(), [](const auto& at) { return at->second.birth; });
  size_t kept = 0;
  for (const auto& at : deleted) {
    const size_t bytes = kBytesBesideName + at->first.size();
    if (kept + bytes <= max_bytes) {
      kept += bytes;
    } else {
      records.erase(at);
    }
  }
  return kept;
}

}  // namespace

UserStore::UserStore(GatewayState& gateway, std::function<void()> changed)
    : gateway_(gateway),
      changed_(std::move(changed)),
      records_(decode_users("")),
      stirred_(gateway.scheduler),
      follower_(gateway.scheduler) {
  gateway.bus.on(kUsersTopic, [this](GatewayId, std::string_view bytes) {
    bytes.empty() ? doubt() : adopt(bytes);
    return std::string();
  });
  gateway.bus.on(kUsersCopyTopic, [this](GatewayId, std::string_view) {
    return started_ ? encode_users(version_, records_) : std::string();
  });
  gateway.bus.watch([this](GatewayId, LinkEvent event) {
    has_lost_link_ |= event == LinkEvent::unlinked;
    if (event == LinkEvent::gap) doubt();
  });
}

void UserStore::start(const DeclaredUsers& declared) {
  try {
    reload();
    Records merged = records_;
    merge(merged, declared);
    if (encode_users(0, merged) != encode_users(0, records_)) {
      change([&](Records& records) { merge(records, declared); });
    }
  } catch (const DataLost&) {
    recover_from_loss(declared);
  }
  for (const auto& [name, rules] : declared) {
    if (records_.contains(name) && records_.at(name).rules == rules) continue;
    log_warning(fmt::format("User '{}' stays as a command has left it, and not as the file has it",
                            printable(name)));
  }
  started_ = true;
  changed_();
  follower_.spawn([this] { follow_pool(); });
}

void UserStore::stop() {
  stopping_ = true;
  stirred_.notify_all();
  follower_.join();
}

void UserStore::merge(Records& records, const DeclaredUsers& declared) const {
  const SecuritySettings& settings = gateway_.settings.security;
  if (!settings.users.empty() || !settings.acl_file.empty()) {
    std::erase_if(records, [&](const auto& entry) {
      return !entry.second.changed && entry.first != kDefaultUser &&
             !declared.contains(entry.first);
    });
  }
  for (const auto& [name, rules] : declared) {
    Record& record = records[name];
    record.declared = true;
    // A gateway whose file asks for a password never starts without one.
    if (name == kDefaultUser && lets_anyone_in(record.rules) && !lets_anyone_in(rules)) {
      record.changed = false;
    }
    if (!record.changed) record.rules = rules;
  }
}

void UserStore::recover_from_loss(const DeclaredUsers& declared) {
  bool known = false;
  for (const Bus::Answer& answer : gateway_.bus.ask_others(kUsersCopyTopic, "")) {
    known |= !answer.bytes.empty();
    adopt(answer.bytes);
  }
  if (!known && !declared.contains(std::string(kDefaultUser))) {
    throw std::runtime_error(
        "the pool has lost its users, so this gateway cannot tell who may connect; give it "
        "requirepass or a 'user default' line");
  }
  merge(records_, declared);
  log_warning("The pool has lost its users; those of the other gateways and of the file apply");
}

void UserStore::set_user(std::string_view name, const AclRules& rules) {
  check_user_name(name);
  const bool gets_channels = gateway_.settings.security.new_users_get_channels;
  change([&](Records& records) {
    Record& record = records[std::string(name)];
    AclUser user(gets_channels);
    user.apply(record.rules);
    user.apply(rules, gets_channels);
    record.rules = user.rules();
    record.changed = true;
  });
}

size_t UserStore::delete_users(Words names) {
  size_t deleted = 0;
  change([&](Records& records) {
    deleted = 0;
    for (const std::string_view name : names) {
      const auto found = records.find(name);
      if (found == records.end() || found->second.rules.empty()) continue;
      mark_deleted(found->second);
      ++deleted;
    }
  });
  return deleted;
}

void UserStore::replace_users(const DeclaredUsers& users) {
  change([&](Records& records) {
    for (auto& [name, record] : records) {
      if (name != kDefaultUser) mark_deleted(record);
    }
    for (const auto& [name, rules] : users) {
      records[name] = {.rules = rules, .declared = true, .changed = true};
    }
  });
}

void UserStore::note_saved(const DeclaredUsers& users) {
  const auto is_new_to_files = [&](const Records::value_type& entry) {
    return !entry.second.declared && entry.first != kDefaultUser && users.contains(entry.first);
  };
  if (std::ranges::none_of(records_, is_new_to_files)) return;
  try {
    change([&](Records& records) {
      for (auto& entry : records) entry.second.declared |= is_new_to_files(entry);
    });
  } catch (const std::exception& error) {
    log_warning(fmt::format("The users are saved, but the pool cannot note it: {}", error.what()));
  }
}

void UserStore::change(absl::FunctionRef<void(Records&)> edit) {
  std::string stored;
  std::optional<std::string> refusal;
  const auto store = [&](Transaction& db) {
    const std::optional<Value> value = db.find(kUsersKey);
    const std::string before(value ? db.bytes(*value) : "");
    const uint64_t version = version_of_users(before) + 1;
    Records records = decode_users(before);
    refusal.reset();
    try {
      edit(records);
    } catch (const std::invalid_argument& error) {
      refusal = error.what();
      return;
    }
    for (auto& [name, record] : records) {
      if (record.birth == 0 && name != kDefaultUser) record.birth = version;
    }
    const size_t deleted_bytes = trim_deleted_users(records, true, kMaxDeletedDeclaredBytes) +
                                 trim_deleted_users(records, false, kMaxDeletedOtherBytes);
    stored = encode_users(version, records);
    if (stored.size() - deleted_bytes > kMaxUsersBytes) {
      refusal = "the rules of all users together would be over 4 MB";
    } else {
      db.put(kUsersKey, stored);
    }
  };
  try {
    gateway_.client.transact_alone({&kUsersKey, 1}, store);
  } catch (const Unavailable&) {
    // It may have committed.
    gateway_.bus.tell_others(kUsersTopic, "");
    doubt();
    throw;
  }
  if (refusal) throw std::invalid_argument(*refusal);
  adopt(stored);
  gateway_.bus.ask_others(kUsersTopic, stored);
}

void UserStore::adopt(std::string_view bytes) {
  if (version_of_users(bytes) <= version_) return;
  records_ = decode_users(bytes);
  version_ = version_of_users(bytes);
  changed_();
}

void UserStore::doubt() {
  ++gaps_;
  changed_();
  stirred_.notify_all();
}

void UserStore::reload() {
  adopt(gateway_.client.search(kUsersKey).value_or(""));
}

void UserStore::settle_doubt() {
  const uint64_t gaps = gaps_;
  try {
    reload();
  } catch (const DataLost&) {
    // Nobody can change what is lost, so the copy is as good as any.
    log_warning("The pool has lost its users; this gateway keeps those that it knows");
  }
  if (gaps <= gaps_read_) return;
  gaps_read_ = gaps;
  changed_();
}

// The polling finds changes whose announcement has no link to travel on.
void UserStore::follow_pool() {
  bool failed = false;
  while (true) {
    stirred_.wait_for(kUsersPollPause, [&] { return stopping_ || (in_doubt() && !failed); });
    if (stopping_) return;
    try {
      if (in_doubt()) {
        settle_doubt();
      } else if (version_ != 0 || has_lost_link_) {
        reload();
      }
      failed = false;
    } catch (const std::runtime_error&) {
      failed = true;
    }
  }
}

}  // namespace fusee

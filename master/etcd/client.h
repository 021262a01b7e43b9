#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fuseecore/errors.h"

namespace fusee::etcd {

struct Options {
  // Each is HOST:PORT, with or without http:// or https:// before it.
  std::vector<std::string> endpoints;
  std::string prefix = "/fusee/";
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;

  [[nodiscard]] std::string leader_key() const { return prefix + "leader"; }
  [[nodiscard]] std::string state_key() const { return prefix + "state"; }
};

enum class LeaseId : int64_t { none = 0 };

struct Entry {
  std::string value;
  int64_t revision = 0;  // of the last change
};

// Holds if the key was last changed at `revision`, or with zero if it is absent.
struct Unchanged {
  std::string key;
  int64_t revision = 0;
};

// The few calls of etcd's v3 JSON API that the master needs. Each blocks the thread and tries every
// endpoint once, the last good one first. If none answers it throws Unavailable, and a change may
// still take effect, even later.
class Client {
 public:
  // `limit` is for one endpoint. Throws std::invalid_argument, naming the flag at fault.
  Client(const Options& options, std::chrono::milliseconds limit);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client();

  // Linearizable.
  [[nodiscard]] std::optional<Entry> get(const std::string& key);
  // The key's new revision, or nothing if a condition does not hold.
  [[nodiscard]] std::optional<int64_t> put_if(const std::vector<Unchanged>& conditions,
                                              const std::string& key, const std::string& value,
                                              LeaseId lease = LeaseId::none);

  [[nodiscard]] LeaseId grant(std::chrono::seconds time_to_live);
  // False if the lease has ended.
  [[nodiscard]] bool keep_alive(LeaseId lease);
  void revoke(LeaseId lease);

 private:
  class Http;
  std::unique_ptr<Http> http_;
};

}  // namespace fusee::etcd

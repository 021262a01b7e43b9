#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fusee {

// In the order of their names in the settings.
enum class Allowed : uint8_t { no, yes, local };
enum class ClientCertificates : uint8_t { no, yes, optional };

struct SecuritySettings {
  struct UserLine {
    std::string place;               // the file and line
    std::vector<std::string> words;  // the name, then the rules
  };

  std::string password;  // requirepass
  std::vector<UserLine> users;
  std::string acl_file;
  bool new_users_get_channels = false;
  uint64_t log_entries = 128;
  Allowed protected_configs = Allowed::no;
};

struct TlsSettings {
  uint64_t port = 0;
  std::string certificate_file;
  std::string key_file;
  std::string key_passphrase;
  std::string authority_file;
  std::string authority_directory;
  std::string dh_parameters_file;
  ClientCertificates client_certificates = ClientCertificates::yes;
  std::string protocols;
  std::string ciphers;
  std::string cipher_suites;
  bool prefers_own_ciphers = false;
  bool caches_sessions = true;
  uint64_t cached_sessions = 20'480;
  uint64_t session_seconds = 300;
  uint64_t handshake_seconds = 10;
};

}  // namespace fusee

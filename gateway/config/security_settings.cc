#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "gateway/config/setting_builders.h"
#include "gateway/text/ascii.h"

namespace fusee::setting {
namespace {

template <typename Value>
auto place_of(Value SecuritySettings::*field) {
  return [field](auto& all) -> auto& {
    return all.security.*field;
  };
}

template <typename Value>
auto place_of(Value TlsSettings::*field) {
  return [field](auto& all) -> auto& {
    return all.tls.*field;
  };
}

template <typename Field>
Setting free_text(std::string_view name, Field field) {
  return {name, [=](const Settings& all) { return std::invoke(field, all); },
          [=](Settings& all, std::string_view text) { std::invoke(field, all) = text; }};
}

// The value is the index of its name. `offer` lists the names for an error.
template <typename Field>
Setting one_of(std::string_view name, Field field, const std::vector<std::string_view>& names,
               std::string_view offer) {
  return {name,
          [=](const Settings& all) { return std::string(names[static_cast<size_t>(field(all))]); },
          [=](Settings& all, std::string_view text) {
            const auto found = std::ranges::find(names, lower_case(text));
            require(found != names.end(),
                    fmt::format("argument(s) must be one of the following: {}", offer));
            field(all) =
                static_cast<std::remove_reference_t<decltype(field(all))>>(found - names.begin());
          }};
}

Setting tls_switch(std::string_view name, bool TlsSettings::*field) {
  return {name, [=](const Settings& all) { return all.tls.*field ? "yes" : "no"; },
          [=](Settings& all, std::string_view text) { all.tls.*field = read_switch(text); }};
}

void set_socket_mode(Settings& all, std::string_view text) {
  uint32_t mode = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), mode, 8);
  require(error == std::errc() && end == text.data() + text.size() && mode <= 0777,
          "argument must be an octal number between 0 and 777");
  all.unix_socket_mode = mode;
}

void set_tls_protocols(Settings& all, std::string_view text) {
  for (const std::string& word : words_of(lower_case(text))) {
    require(word == "tlsv1" || word == "tlsv1.1" || word == "tlsv1.2" || word == "tlsv1.3",
            "use any of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3");
  }
  all.tls.protocols = text;
}

}  // namespace

std::vector<Setting> security_settings() {
  using Security = SecuritySettings;
  using Tls = TlsSettings;
  return {
      free_text("requirepass", place_of(&Security::password)),
      only_at_start(free_text("aclfile", place_of(&Security::acl_file))),
      one_of("acl-pubsub-default", place_of(&Security::new_users_get_channels),
             {"resetchannels", "allchannels"}, "allchannels, resetchannels"),
      number("acllog-max-len", place_of(&Security::log_entries), read_count, 0, kMaxInt64),
      only_at_start(one_of("enable-protected-configs", place_of(&Security::protected_configs),
                           {"no", "yes", "local"}, "no, yes, local")),

      only_at_start(free_text("unixsocket", &Settings::unix_socket)),
      only_at_start({"unixsocketperm",
                     [](const Settings& all) { return fmt::format("{:o}", all.unix_socket_mode); },
                     set_socket_mode}),

      only_at_start(number("tls-port", place_of(&Tls::port), read_count, 0, 65535)),
      free_text("tls-cert-file", place_of(&Tls::certificate_file)),
      free_text("tls-key-file", place_of(&Tls::key_file)),
      free_text("tls-key-file-pass", place_of(&Tls::key_passphrase)),
      free_text("tls-ca-cert-file", place_of(&Tls::authority_file)),
      free_text("tls-ca-cert-dir", place_of(&Tls::authority_directory)),
      free_text("tls-dh-params-file", place_of(&Tls::dh_parameters_file)),
      one_of("tls-auth-clients", place_of(&Tls::client_certificates), {"no", "yes", "optional"},
             "no, yes, optional"),
      {"tls-protocols", [](const Settings& all) { return all.tls.protocols; }, set_tls_protocols},
      free_text("tls-ciphers", place_of(&Tls::ciphers)),
      free_text("tls-ciphersuites", place_of(&Tls::cipher_suites)),
      tls_switch("tls-prefer-server-ciphers", &Tls::prefers_own_ciphers),
      tls_switch("tls-session-caching", &Tls::caches_sessions),
      number("tls-session-cache-size", place_of(&Tls::cached_sessions), read_count, 0, kMaxInt32),
      number("tls-session-cache-timeout", place_of(&Tls::session_seconds), read_count, 0,
             kMaxInt32),
      number("tls-handshake-timeout", place_of(&Tls::handshake_seconds), read_count, 1, 3600),
  };
}

}  // namespace fusee::setting

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>

#include "fuseecore/runtime/log.h"
#include "gateway/config/setting_builders.h"
#include "gateway/net/tls.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

void expect_tls(bool succeeded, std::string_view setting, std::string_view value) {
  const auto code = ERR_peek_error();
  ERR_clear_error();
  if (succeeded) return;
  const char* known = ERR_reason_error_string(code);
  std::string reason = known != nullptr ? known : "OpenSSL refuses it";
  if (ERR_SYSTEM_ERROR(code)) reason = std::generic_category().message(ERR_GET_REASON(code));
  throw std::runtime_error(
      fmt::format("{}: cannot use '{}': {}", setting, printable(value), reason));
}

// Without it, OpenSSL would ask the terminal.
int give_passphrase(char* into, int size, int /*writing*/, void* passphrase) {
  const auto* text = static_cast<const std::string*>(passphrase);
  if (text == nullptr || std::ssize(*text) > size) return -1;
  return static_cast<int>(text->copy(into, size));
}

uint64_t excluded_protocols(const std::string& protocols) {
  constexpr std::array<std::pair<std::string_view, uint64_t>, 4> kVersions{
      {{"tlsv1", SSL_OP_NO_TLSv1},
       {"tlsv1.1", SSL_OP_NO_TLSv1_1},
       {"tlsv1.2", SSL_OP_NO_TLSv1_2},
       {"tlsv1.3", SSL_OP_NO_TLSv1_3}}};
  std::vector<std::string> chosen = setting::words_of(lower_case(protocols));
  if (chosen.empty()) chosen = {"tlsv1.2", "tlsv1.3"};
  uint64_t options = SSL_OP_NO_SSLv3;
  for (const auto& [name, option] : kVersions) {
    if (std::ranges::count(chosen, name) == 0) options |= option;
  }
  return options;
}

}  // namespace

TlsContext::TlsContext(const TlsSettings& settings)
    : context_(SSL_CTX_new(TLS_server_method()), SSL_CTX_free) {
  if (!context_) throw std::runtime_error("OpenSSL cannot set up TLS");
  // RESP frames its requests, so a stream that is cut short needs no notice from TLS.
  SSL_CTX_set_options(get(), excluded_protocols(settings.protocols) | SSL_OP_NO_COMPRESSION |
                                 SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                              SSL_MODE_RELEASE_BUFFERS);
  load_identity(settings);
  choose_ciphers(settings);
  verify_clients(settings);

  constexpr std::array<unsigned char, 5> kSessionContext{'f', 'u', 's', 'e', 'e'};
  SSL_CTX_set_session_id_context(get(), kSessionContext.data(), kSessionContext.size());
  SSL_CTX_sess_set_cache_size(get(), static_cast<int64_t>(settings.cached_sessions));
  SSL_CTX_set_timeout(get(), static_cast<int64_t>(settings.session_seconds));
  if (settings.caches_sessions) return;
  SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_options(get(), SSL_OP_NO_TICKET);
  SSL_CTX_set_num_tickets(get(), 0);
}

void TlsContext::load_identity(const TlsSettings& settings) const {
  if (settings.certificate_file.empty() || settings.key_file.empty()) {
    throw std::runtime_error("tls-port needs tls-cert-file and tls-key-file");
  }
  SSL_CTX_set_default_passwd_cb(get(), give_passphrase);
  expect_tls(SSL_CTX_use_certificate_chain_file(get(), settings.certificate_file.c_str()) == 1,
             "tls-cert-file", settings.certificate_file);
  std::string passphrase = settings.key_passphrase;
  SSL_CTX_set_default_passwd_cb_userdata(get(), &passphrase);
  const int loaded =
      SSL_CTX_use_PrivateKey_file(get(), settings.key_file.c_str(), SSL_FILETYPE_PEM);
  SSL_CTX_set_default_passwd_cb_userdata(get(), nullptr);
  expect_tls(loaded == 1 && SSL_CTX_check_private_key(get()) == 1,
             "tls-key-file (or tls-key-file-pass)", settings.key_file);
}

void TlsContext::choose_ciphers(const TlsSettings& settings) const {
  if (settings.prefers_own_ciphers) SSL_CTX_set_options(get(), SSL_OP_CIPHER_SERVER_PREFERENCE);
  expect_tls(
      settings.ciphers.empty() || SSL_CTX_set_cipher_list(get(), settings.ciphers.c_str()) == 1,
      "tls-ciphers", settings.ciphers);
  expect_tls(settings.cipher_suites.empty() ||
                 SSL_CTX_set_ciphersuites(get(), settings.cipher_suites.c_str()) == 1,
             "tls-ciphersuites", settings.cipher_suites);
  if (settings.dh_parameters_file.empty()) {
    SSL_CTX_set_dh_auto(get(), 1);
    return;
  }
  const std::unique_ptr<BIO, decltype(&BIO_free)> file(
      BIO_new_file(settings.dh_parameters_file.c_str(), "r"), BIO_free);
  EVP_PKEY* parameters = file ? PEM_read_bio_Parameters(file.get(), nullptr) : nullptr;
  const bool taken = parameters != nullptr && SSL_CTX_set0_tmp_dh_pkey(get(), parameters) == 1;
  if (!taken) EVP_PKEY_free(parameters);
  expect_tls(taken, "tls-dh-params-file", settings.dh_parameters_file);
}

void TlsContext::verify_clients(const TlsSettings& settings) const {
  const std::string& file = settings.authority_file;
  const std::string& directory = settings.authority_directory;
  expect_tls(file.empty() || SSL_CTX_load_verify_file(get(), file.c_str()) == 1, "tls-ca-cert-file",
             file);
  expect_tls(directory.empty() || SSL_CTX_load_verify_dir(get(), directory.c_str()) == 1,
             "tls-ca-cert-dir", directory);
  if (settings.client_certificates == ClientCertificates::no) return;
  if (file.empty() && directory.empty()) {
    throw std::runtime_error(
        "tls-auth-clients needs tls-ca-cert-file or tls-ca-cert-dir, unless it is 'no'");
  }
  const bool required = settings.client_certificates == ClientCertificates::yes;
  SSL_CTX_set_verify(get(), SSL_VERIFY_PEER | (required ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
                     nullptr);
}

}  // namespace fusee

#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fuseecore/runtime/socket.h"
#include "gateway/config/security_settings.h"

struct bio_st;
struct ssl_ctx_st;
struct ssl_st;

namespace fusee {

// A server's certificate, key and policy, as the files were when it was made.
class TlsContext {
 public:
  // Throws std::runtime_error with the setting at fault.
  explicit TlsContext(const TlsSettings& settings);

  [[nodiscard]] ssl_ctx_st* get() const { return context_.get(); }

 private:
  void load_identity(const TlsSettings& settings) const;
  void choose_ciphers(const TlsSettings& settings) const;
  void verify_clients(const TlsSettings& settings) const;

  std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
};

// The server's end of TLS on a socket, which must outlast it. The context need not.
class TlsSession {
 public:
  TlsSession(const TlsContext& context, Socket& socket);
  TlsSession(const TlsSession&) = delete;
  TlsSession& operator=(const TlsSession&) = delete;
  ~TlsSession();

  // Suspends. Gives the reason if it fails, which is empty if the client simply left.
  [[nodiscard]] std::optional<std::string> shake_hands(Scheduler& scheduler, Micros limit);

  // As the socket's. A write that took less must be repeated with the rest, and maybe more.
  [[nodiscard]] std::optional<size_t> try_read(std::span<char> into);
  [[nodiscard]] std::optional<size_t> try_write(std::string_view bytes);

  // A read may make progress although the socket does not become readable.
  [[nodiscard]] bool has_unread() const;
  // A read waits for the socket to become writable.
  [[nodiscard]] bool read_needs_to_write() const { return read_needs_to_write_; }

 private:
  static int read_socket(bio_st* bio, char* into, int size);
  static int write_socket(bio_st* bio, const char* bytes, int size);
  // After a call that gave `result`: whether it may be repeated.
  bool is_pending(int result);

  Socket& socket_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  int reads_left_ = 0;  // in this call, so that records without data cannot hold the thread
  bool read_needs_to_write_ = false;
  bool failed_ = false;
};

}  // namespace fusee

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <new>

#include "gateway/net/tls.h"

namespace fusee {
namespace {

constexpr int kSocketReadsPerCall = 256;

}  // namespace

// OpenSSL goes through the Socket, which must see every read and write to know when to wait.
TlsSession::TlsSession(const TlsContext& context, Socket& socket)
    : socket_(socket), ssl_(SSL_new(context.get()), SSL_free) {
  static const std::unique_ptr<BIO_METHOD, decltype(&BIO_meth_free)> method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "fusee socket");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_read(made, read_socket);
    BIO_meth_set_write(made, write_socket);
    BIO_meth_set_ctrl(made, [](BIO* bio, int request, int64_t, void*) -> int64_t {
      if (request == BIO_CTRL_EOF) return BIO_test_flags(bio, BIO_FLAGS_IN_EOF) != 0 ? 1 : 0;
      return request == BIO_CTRL_FLUSH ? 1 : 0;
    });
    return std::unique_ptr<BIO_METHOD, decltype(&BIO_meth_free)>(made, BIO_meth_free);
  }();
  BIO* bio = ssl_ ? BIO_new(method.get()) : nullptr;
  if (bio == nullptr) throw std::bad_alloc();
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl_.get(), bio, bio);
}

TlsSession::~TlsSession() {
  if (!failed_ && SSL_is_init_finished(ssl_.get()) == 1) SSL_shutdown(ssl_.get());
  ERR_clear_error();
}

int TlsSession::read_socket(BIO* bio, char* into, int size) {
  TlsSession& session = *static_cast<TlsSession*>(BIO_get_data(bio));
  BIO_clear_retry_flags(bio);
  std::optional<size_t> count = 0;
  if (session.reads_left_ > 0) {
    --session.reads_left_;
    count = session.socket_.try_read({into, static_cast<size_t>(size)});
  }
  if (!count) BIO_set_flags(bio, BIO_FLAGS_IN_EOF);
  if (count != 0U) return static_cast<int>(count.value_or(0));
  BIO_set_retry_read(bio);
  return -1;
}

int TlsSession::write_socket(BIO* bio, const char* bytes, int size) {
  Socket& socket = static_cast<TlsSession*>(BIO_get_data(bio))->socket_;
  BIO_clear_retry_flags(bio);
  const std::optional<size_t> count = socket.try_write({bytes, static_cast<size_t>(size)});
  if (count == 0U) BIO_set_retry_write(bio);
  return count && *count != 0 ? static_cast<int>(*count) : -1;
}

bool TlsSession::is_pending(int result) {
  const int error = SSL_get_error(ssl_.get(), result);
  failed_ |= error == SSL_ERROR_SSL || error == SSL_ERROR_SYSCALL;
  return error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE;
}

std::optional<std::string> TlsSession::shake_hands(Scheduler& scheduler, Micros limit) {
  const Micros end = scheduler.now() + limit;
  while (scheduler.now() < end) {
    ERR_clear_error();
    reads_left_ = kSocketReadsPerCall;
    const int result = SSL_accept(ssl_.get());
    if (result == 1) return std::nullopt;
    if (!is_pending(result)) {
      const char* reason = ERR_reason_error_string(ERR_peek_error());
      return reason != nullptr ? reason : "";
    }
    const bool writes = SSL_want_write(ssl_.get());
    scheduler.yield();
    if (reads_left_ > 0) socket_.wait_for(!writes, writes, end - scheduler.now());
  }
  return "it took longer than tls-handshake-timeout";
}

std::optional<size_t> TlsSession::try_read(std::span<char> into) {
  if (failed_) return std::nullopt;
  ERR_clear_error();
  reads_left_ = kSocketReadsPerCall;
  read_needs_to_write_ = false;
  size_t total = 0;
  while (total < into.size()) {
    size_t count = 0;
    const int result = SSL_read_ex(ssl_.get(), into.data() + total, into.size() - total, &count);
    total += count;
    if (result == 1) continue;
    if (is_pending(result)) {
      read_needs_to_write_ = SSL_want_write(ssl_.get());
    } else if (total == 0) {
      return std::nullopt;
    } else {
      reads_left_ = 0;  // so that the next read comes, and reports the end
    }
    break;
  }
  return total;
}

std::optional<size_t> TlsSession::try_write(std::string_view bytes) {
  if (failed_) return std::nullopt;
  if (bytes.empty()) return socket_.try_write(bytes);
  ERR_clear_error();
  size_t total = 0;
  while (total < bytes.size()) {
    size_t count = 0;
    const int result = SSL_write_ex(ssl_.get(), bytes.data() + total, bytes.size() - total, &count);
    if (result != 1) return is_pending(result) ? std::optional(total) : std::nullopt;
    total += count;
  }
  return total;
}

bool TlsSession::has_unread() const {
  return reads_left_ == 0 || SSL_pending(ssl_.get()) > 0;
}

}  // namespace fusee

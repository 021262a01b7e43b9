#pragma once

#include <charconv>
#include <cstdint>
#include <cstring>
#include <limits>
#include <span>
#include <stdexcept>
#include <string_view>

#include "gateway/resp/byte_queue.h"

namespace fusee {

enum class Protocol : uint8_t { resp2 = 2, resp3 = 3 };

class ReplyTooLarge : public std::runtime_error {
 public:
  ReplyTooLarge() : std::runtime_error("a reply is over client-output-buffer-limit") {}
};

// Writes replies in a connection's protocol. RESP3's types fall back to their RESP2 forms.
class Reply {
 public:
  // Strings that would take `out` past `limit_bytes` throw ReplyTooLarge; zero is no limit.
  Reply(ByteQueue& out, const Protocol& protocol, uint64_t limit_bytes)
      : out_(out),
        protocol_(protocol),
        limit_bytes_(limit_bytes == 0 ? std::numeric_limits<uint64_t>::max() : limit_bytes) {}

  [[nodiscard]] bool resp3() const { return protocol_ == Protocol::resp3; }

  void ok() { literal("+OK\r\n"); }
  void null() { resp3() ? literal("_\r\n") : literal("$-1\r\n"); }
  void null_array() { resp3() ? literal("_\r\n") : literal("*-1\r\n"); }
  void integer(int64_t value) { header(':', value); }
  void boolean_integer(bool value) { value ? literal(":1\r\n") : literal(":0\r\n"); }
  void boolean(bool value) {
    resp3() ? literal(value ? "#t\r\n" : "#f\r\n") : boolean_integer(value);
  }
  void real(double value);
  void real_text(std::string_view digits) { resp3() ? line(',', digits) : bulk(digits); }
  void big_number(std::string_view digits) { resp3() ? line('(', digits) : bulk(digits); }
  // Line breaks in these two become spaces. An error starts with its code, such as "ERR".
  void status(std::string_view text) { line('+', text); }
  void error(std::string_view text) { line('-', text); }

  void bulk(std::string_view bytes) { bytes.copy(bulk_space(bytes.size()).data(), bytes.size()); }
  // A bulk string for the caller to fill before it writes anything else.
  std::span<char> bulk_space(size_t size) {
    check_room(size);
    char* start = out_.reserve(kMaxHeaderBytes + size + 2);
    char* body = put_header(start, '$', static_cast<int64_t>(size));
    out_.commit(put_line_end(body + size) - start);
    return {body, size};
  }
  // Text for people.
  void verbatim(std::string_view text, std::string_view format = "txt");
  // Replies that another Reply has written.
  void raw(std::string_view bytes) {
    check_room(bytes.size());
    out_.append(bytes);
  }

  void array(size_t items) { header('*', static_cast<int64_t>(items)); }
  void push(size_t items) { header(resp3() ? '>' : '*', static_cast<int64_t>(items)); }
  void set(size_t items) { header(resp3() ? '~' : '*', static_cast<int64_t>(items)); }
  void map(size_t pairs) { resp3() ? header('%', static_cast<int64_t>(pairs)) : array(2 * pairs); }
  // An array of pairs, each of which starts with pair(). RESP2 has them flat.
  void pairs(size_t count) { array(resp3() ? count : 2 * count); }
  void pair() {
    if (resp3()) array(2);
  }

  // For commands that gather a reply elsewhere first.
  void check_room(size_t bytes) const {
    if (out_.size() + bytes > limit_bytes_) [[unlikely]]
      throw ReplyTooLarge();
  }

  // The bytes not yet sent, and the way back to an earlier count.
  [[nodiscard]] size_t position() const { return out_.size(); }
  [[nodiscard]] std::string_view since(size_t position) const {
    return out_.view().substr(position);
  }
  void rewind(size_t position) { out_.truncate(position); }

 private:
  static constexpr size_t kMaxHeaderBytes = 24;

  static char* put_line_end(char* at) {
    at[0] = '\r';
    at[1] = '\n';
    return at + 2;
  }
  static char* put_header(char* at, char marker, int64_t number) {
    *at++ = marker;
    if (number < 0 || number >= 100) {
      return put_line_end(std::to_chars(at, at + kMaxHeaderBytes - 3, number).ptr);
    }
    const auto small = static_cast<uint8_t>(number);
    if (small >= 10) *at++ = static_cast<char>('0' + small / 10);
    *at++ = static_cast<char>('0' + small % 10);
    return put_line_end(at);
  }

  void header(char marker, int64_t number) {
    char* start = out_.reserve(kMaxHeaderBytes);
    out_.commit(put_header(start, marker, number) - start);
  }
  void literal(std::string_view text) {
    std::memcpy(out_.reserve(text.size()), text.data(), text.size());
    out_.commit(text.size());
  }
  void line(char marker, std::string_view text);

  ByteQueue& out_;
  const Protocol& protocol_;
  uint64_t limit_bytes_;
};

}  // namespace fusee

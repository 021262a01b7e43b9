#include "tests/gateway/redis_client.h"

#include <hiredis/hiredis.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <stdexcept>

#include "gateway/text/words.h"

namespace fusee::test {
namespace {

constexpr timeval kTimeLimit{.tv_sec = 60};

void require(bool condition, std::string_view complaint, std::string_view subject = "") {
  if (!condition) throw std::runtime_error(std::string(complaint).append(subject.substr(0, 200)));
}

bool starts_with_any(std::string_view reply, std::string_view markers) {
  return !reply.empty() && markers.find(reply.front()) != std::string_view::npos;
}

int64_t header_number(std::string_view reply) {
  return std::stoll(std::string(reply.substr(1, reply.find('\r') - 1)));
}

// Finds where a reply ends, and resumes where it stopped when more bytes have come.
class ReplyMeasure {
 public:
  // The length of the first reply, or zero if it is not all there.
  size_t length_in(std::string_view bytes) {
    for (; missing_ > 0; --missing_) {
      const size_t line_end = bytes.find("\r\n", length_);
      if (line_end == std::string_view::npos) return 0;
      const std::string_view line = bytes.substr(length_, line_end - length_);
      length_ = line_end + 2;
      if (starts_with_any(line, "+-:_,#(")) continue;
      const int64_t count = header_number(line);
      if (count < 0) continue;
      if (starts_with_any(line, "$=!")) {
        length_ += count + 2;
      } else {
        require(starts_with_any(line, "*~>%"), "not a reply: ", line);
        missing_ += count * (line[0] == '%' ? 2 : 1);
      }
    }
    return length_ <= bytes.size() ? length_ : 0;
  }

 private:
  size_t length_ = 0;
  int64_t missing_ = 1;
};

}  // namespace

Args args_of(std::string_view line) {
  std::string copy(line);
  std::vector<std::string_view> words;
  require(split_words(copy, words), "unbalanced quotes: ", line);
  return {words.begin(), words.end()};
}

std::string encode(const Args& args) {
  std::vector<const char*> starts;
  std::vector<size_t> sizes;
  for (const std::string& arg : args) {
    starts.push_back(arg.data());
    sizes.push_back(arg.size());
  }
  char* bytes = nullptr;
  const int length =
      redisFormatCommandArgv(&bytes, static_cast<int>(args.size()), starts.data(), sizes.data());
  require(length > 0, "cannot encode a request");
  std::string request(bytes, length);
  redisFreeCommand(bytes);
  return request;
}

int64_t integer_of(std::string_view reply) {
  require(reply.starts_with(':'), "not an integer: ", reply);
  return header_number(reply);
}

std::string text_of(std::string_view reply) {
  require(starts_with_any(reply, "$=") && header_number(reply) >= 0, "not a string: ", reply);
  return std::string(reply.substr(reply.find('\n') + 1, header_number(reply)));
}

std::vector<std::string> elements_of(std::string_view reply) {
  require(starts_with_any(reply, "*~>%"), "not an aggregate: ", reply);
  std::vector<std::string> elements;
  for (reply.remove_prefix(reply.find('\n') + 1); !reply.empty();) {
    const size_t length = ReplyMeasure().length_in(reply);
    require(length > 0, "a cut reply: ", reply);
    elements.emplace_back(reply.substr(0, length));
    reply.remove_prefix(length);
  }
  return elements;
}

RedisClient::RedisClient(uint16_t port)
    : context_(redisConnectWithTimeout("127.0.0.1", port, kTimeLimit), redisFree) {
  require(context_ != nullptr, "cannot connect");
  require(context_->err == 0, "cannot connect: ", context_->errstr);
  redisSetTimeout(context_.get(), kTimeLimit);
}

std::string RedisClient::call_with(const Args& args) {
  send(encode(args));
  return receive();
}

std::vector<std::string> RedisClient::pipeline(const std::vector<Args>& requests) {
  std::string bytes;
  for (const Args& args : requests) bytes += encode(args);
  send(bytes);
  std::vector<std::string> replies(requests.size());
  for (std::string& reply : replies) reply = receive();
  return replies;
}

std::string RedisClient::info(const std::string& field) {
  const std::string text = text_of(call("INFO"));
  const size_t line = text.find("\n" + field + ":");
  require(line != std::string::npos, "INFO lacks ", field);
  const size_t start = line + field.size() + 2;
  return text.substr(start, text.find('\r', start) - start);
}

bool RedisClient::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = ::send(context_->fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    require(count >= 0 || errno != EAGAIN, "the server stopped reading");
    if (count < 0) return false;
    bytes.remove_prefix(count);
  }
  return true;
}

void RedisClient::end_sending() {
  shutdown(context_->fd, SHUT_WR);
}

bool RedisClient::read_more() {
  thread_local std::array<char, 1 << 18> chunk;
  const ssize_t count = recv(context_->fd, chunk.data(), chunk.size(), 0);
  require(count >= 0 || errno != EAGAIN, "the server did not answer");
  input_.erase(0, taken_);
  taken_ = 0;
  if (count > 0) input_.append(chunk.data(), count);
  return count > 0;
}

std::string RedisClient::receive() {
  for (ReplyMeasure measure;;) {
    if (const size_t length = measure.length_in(std::string_view(input_).substr(taken_))) {
      taken_ += length;
      return input_.substr(taken_ - length, length);
    }
    require(read_more(), "the server closed the connection");
  }
}

std::string RedisClient::receive_bytes(size_t count) {
  while (input_.size() - taken_ < count) require(read_more(), "the server closed the connection");
  taken_ += count;
  return input_.substr(taken_ - count, count);
}

std::string RedisClient::receive_until_closed() {
  while (read_more()) {
  }
  return input_;
}

}  // namespace fusee::test

#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

struct redisContext;

namespace fusee::test {

using Args = std::vector<std::string>;

// Splits a line as redis-cli does.
Args args_of(std::string_view line);
// As a RESP array.
std::string encode(const Args& args);

// These take raw replies, and throw if they are of another type.
int64_t integer_of(std::string_view reply);
std::string text_of(std::string_view reply);
// The raw elements of an array, a set or a push, or the keys and values of a map.
std::vector<std::string> elements_of(std::string_view reply);

// A blocking client on loopback. hiredis connects and encodes the requests; replies stay raw
// bytes, which is what the tests compare, and which lets them be RESP3.
class RedisClient {
 public:
  explicit RedisClient(uint16_t port);

  std::string call(std::string_view line) { return call_with(args_of(line)); }
  std::string call_with(const Args& args);
  // Sends every request before it reads any reply.
  std::vector<std::string> pipeline(const std::vector<Args>& requests);
  // The value of one field of INFO.
  std::string info(const std::string& field);

  // False if the server has closed the connection.
  bool send(std::string_view bytes);
  void end_sending();
  // Throws if the connection ends first, or if a minute passes.
  std::string receive();
  std::string receive_bytes(size_t count);
  std::string receive_until_closed();

 private:
  bool read_more();

  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
  std::string input_;
  size_t taken_ = 0;
};

}  // namespace fusee::test

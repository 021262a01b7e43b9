#include "gateway/scripting/function_payload.h"

#include <algorithm>

#include "gateway/commands/errors.h"
#include "gateway/rdb/payload.h"

namespace fusee {

std::string make_function_payload(std::span<const std::string> sources) {
  std::string payload;
  RdbOutput output([&](uint64_t /*offset*/, std::string_view bytes) { payload += bytes; });
  for (const std::string& source : sources) {
    output.tag(RdbTag::library);
    output.string(source);
  }
  seal_rdb_payload(output);
  return payload;
}

std::vector<std::string> parse_function_payload(std::string_view payload, size_t limit_bytes) {
  const std::optional<std::string_view> body = body_of_rdb_payload(payload);
  if (!body) throw CommandError("ERR DUMP payload version or checksum are wrong");
  std::vector<std::string> sources;
  try {
    for (RdbInput input(*body); !input.at_end();) {
      if (input.tag() != RdbTag::library) throw CommandError("ERR given type is not a function");
      input.string(sources.emplace_back(), limit_bytes);
      limit_bytes -= std::min(limit_bytes, sources.back().size());
    }
  } catch (const RdbError&) {
    throw CommandError("ERR can not load library data");
  }
  return sources;
}

}  // namespace fusee

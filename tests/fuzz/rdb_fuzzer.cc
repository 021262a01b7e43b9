#include <cstddef>
#include <cstdint>

#include "gateway/rdb/check.h"

// Takes the bytes as a file and, since few mutations keep a file's head, as a tag and a value.
// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  try {
    if (bytes.starts_with(fusee::kRdbMagic)) {
      fusee::check_rdb_file([&](uint64_t offset, std::span<char> into) {
        return bytes.copy(into.data(), into.size(), offset);
      });
    } else {
      fusee::RdbInput input(bytes);
      fusee::check_rdb_value(input, input.tag());
    }
  } catch (const fusee::RdbError&) {
    // A refusal is a right answer; any other exception is a finding.
  }
  return 0;
}

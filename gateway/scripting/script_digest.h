#pragma once

#include <array>
#include <optional>
#include <string_view>

namespace fusee {

// A script's name: its SHA-1 in lower-case hexadecimal.
class ScriptDigest {
 public:
  static constexpr size_t kLetters = 40;

  [[nodiscard]] static ScriptDigest of(std::string_view source);
  // Takes any text of the right length, in any case.
  [[nodiscard]] static std::optional<ScriptDigest> from_text(std::string_view text);

  [[nodiscard]] std::string_view text() const { return {letters_.data(), kLetters}; }

  bool operator<(const ScriptDigest& other) const { return text() < other.text(); }

 private:
  std::array<char, kLetters> letters_{};
};

}  // namespace fusee

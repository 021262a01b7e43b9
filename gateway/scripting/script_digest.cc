#include "gateway/scripting/script_digest.h"

#include <openssl/evp.h>

#include <memory>
#include <stdexcept>

#include "gateway/text/ascii.h"

namespace fusee {

ScriptDigest ScriptDigest::of(std::string_view source) {
  // Looking the algorithm up takes longer than hashing a short script.
  static const std::unique_ptr<EVP_MD, void (*)(EVP_MD*)> kSha1(
      EVP_MD_fetch(nullptr, "SHA1", nullptr), EVP_MD_free);
  std::array<unsigned char, kLetters / 2> bytes{};
  if (EVP_Digest(source.data(), source.size(), bytes.data(), nullptr, kSha1.get(), nullptr) != 1) {
    throw std::runtime_error("OpenSSL offers no SHA-1");
  }
  constexpr std::string_view kDigits = "0123456789abcdef";
  ScriptDigest digest;
  for (size_t at = 0; const unsigned char byte : bytes) {
    digest.letters_[at++] = kDigits[byte >> 4];
    digest.letters_[at++] = kDigits[byte & 15];
  }
  return digest;
}

std::optional<ScriptDigest> ScriptDigest::from_text(std::string_view text) {
  if (text.size() != kLetters) return std::nullopt;
  ScriptDigest digest;
  std::ranges::transform(text, digest.letters_.begin(), to_lower);
  return digest;
}

}  // namespace fusee

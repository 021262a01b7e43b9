#include "fuseecore/index/key_id.h"

#include <openssl/sha.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace fusee {

KeyHash KeyHash::of(uint64_t seed, uint32_t space, std::string_view name) {
  return {XXH3_64bits_withSeed(name.data(), name.size(), seed + space * 0x9e3779b97f4a7c15)};
}

std::string_view KeyId::digest(std::string_view name, Scratch& scratch) {
  static_assert(sizeof(LongKey::digest) == SHA256_DIGEST_LENGTH);
  auto* digest = reinterpret_cast<unsigned char*>(scratch.allocate(SHA256_DIGEST_LENGTH));
  if (SHA256(reinterpret_cast<const unsigned char*>(name.data()), name.size(), digest) == nullptr) {
    throw std::bad_alloc();
  }
  return {reinterpret_cast<const char*>(digest), SHA256_DIGEST_LENGTH};
}

}  // namespace fusee

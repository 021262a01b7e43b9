#include "fuseecore/cluster/secret.h"

#include <fmt/core.h>
#include <openssl/rand.h>

#include <filesystem>
#include <stdexcept>

#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

constexpr size_t kMinSecretBytes = 16;
constexpr size_t kMaxSecretBytes = 4096;

}  // namespace

void fill_random(std::span<char> bytes) {
  if (RAND_bytes(reinterpret_cast<uint8_t*>(bytes.data()), static_cast<int>(bytes.size())) != 1) {
    throw std::runtime_error("the system gives no random numbers");
  }
}

uint64_t random_word() {
  uint64_t word = 0;
  fill_random({reinterpret_cast<char*>(&word), sizeof(word)});
  return word;
}

std::string generate_secret() {
  return fmt::format("{:016x}{:016x}{:016x}{:016x}\n", random_word(), random_word(), random_word(),
                     random_word());
}

std::string read_secret_file(const std::string& path) {
  std::optional<std::string> secret = read_file(path, kMaxSecretBytes);
  if (!secret) {
    throw std::runtime_error(fmt::format(
        "the secret file {} does not exist; copy the cluster's, or make one with `fusee secret`",
        path));
  }
  secret->erase(secret->find_last_not_of(" \t\r\n") + 1);
  if (secret->size() < kMinSecretBytes) {
    throw std::runtime_error(
        fmt::format("the secret in {} is shorter than {} bytes; make one with `fusee secret`", path,
                    kMinSecretBytes));
  }
  using std::filesystem::perms;
  if ((std::filesystem::status(path).permissions() & perms::others_read) != perms::none) {
    log_warning(fmt::format("every user can read the secret in {}; run chmod 600 on it", path));
  }
  return *secret;
}

}  // namespace fusee

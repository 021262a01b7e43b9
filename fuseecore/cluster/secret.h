#pragma once

#include <cstdint>
#include <span>
#include <string>

namespace fusee {

// From the system's secure generator.
void fill_random(std::span<char> bytes);
[[nodiscard]] uint64_t random_word();

// The contents of a new secret file.
[[nodiscard]] std::string generate_secret();

// Reads a cluster secret; throws std::runtime_error with a message for the operator.
std::string read_secret_file(const std::string& path);

}  // namespace fusee

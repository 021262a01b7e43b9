#pragma once

#include <gtest/gtest.h>

#include <string>

namespace fusee::test {

inline bool has(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

inline testing::AssertionResult mentions(const std::string& text, const std::string& part) {
  if (has(text, part)) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << part << "' is not in:\n" << text;
}

inline bool is_healthy(const std::string& status_json) {
  return has(status_json, "\"healthy\": true");
}

}  // namespace fusee::test

#include "gateway/security/redaction.h"

#include <algorithm>
#include <array>

#include "gateway/text/ascii.h"

namespace fusee {
namespace {

bool names_secret_setting(std::string_view word) {
  constexpr std::array<std::string_view, 5> kNames{"requirepass", "masterauth", "masteruser",
                                                   "tls-key-file-pass", "tls-client-key-file-pass"};
  return std::ranges::any_of(kNames, [&](std::string_view name) { return is_keyword(word, name); });
}

}  // namespace

std::vector<bool> secret_words(Words words) {
  std::vector<bool> secret(words.size());
  const auto is = [&](size_t at, std::string_view keyword) {
    return at < words.size() && is_keyword(words[at], keyword);
  };
  const auto hide = [&](size_t first, size_t count) {
    for (size_t at = first; at < words.size() && at - first < count; ++at) secret[at] = true;
  };
  if (is(0, "auth")) {
    hide(1, words.size());
  } else if (is(0, "acl") && is(1, "setuser")) {
    hide(2, words.size());
  } else if (is(0, "acl") && is(1, "dryrun")) {
    const bool may_hold_any =
        is(3, "auth") || is(3, "hello") || is(3, "acl") || is(3, "config") || is(3, "migrate");
    if (may_hold_any) hide(4, words.size());
  } else if (is(0, "hello")) {
    for (size_t at = 1; at < words.size(); ++at) hide(at + 1, is(at, "auth") ? 2 : 0);
  } else if (is(0, "config") && is(1, "set")) {
    for (size_t at = 2; at < words.size(); ++at) {
      hide(at + 1, names_secret_setting(words[at]) ? 1 : 0);
    }
  } else if (is(0, "migrate")) {
    for (size_t at = 6; at < words.size() && (secret[at] || !is(at, "keys")); ++at) {
      if (is(at, "auth")) hide(at + 1, 1);
      if (is(at, "auth2")) hide(at + 1, 2);
    }
  }
  return secret;
}

std::vector<std::string_view> redacted(Words words) {
  std::vector<std::string_view> shown(words.begin(), words.end());
  const std::vector<bool> secret = secret_words(words);
  for (size_t at = 0; at < shown.size(); ++at) {
    if (secret[at]) shown[at] = kRedacted;
  }
  return shown;
}

}  // namespace fusee

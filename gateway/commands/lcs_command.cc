#include <algorithm>
#include <string>
#include <vector>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

struct Options {
  bool length_only = false;
  bool indexes = false;
  bool with_match_length = false;
  int64_t least_match_length = 0;
};

// A stretch of the subsequence that is contiguous in both strings.
struct Match {
  int64_t in_first = 0;
  int64_t in_second = 0;
  int64_t length = 0;
};

Options parse_options(ArgParser args) {
  Options options;
  while (!args.done()) {
    if (args.take("len")) {
      options.length_only = true;
    } else if (args.take("idx")) {
      options.indexes = true;
    } else if (args.take("withmatchlen")) {
      options.with_match_length = true;
    } else if (args.take("minmatchlen")) {
      options.least_match_length = args.next_integer();
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if (options.length_only && options.indexes) throw CommandError(errors::kLcsLenAndIdx);
  return options;
}

// The last match comes first. Of equally long subsequences, this picks the one that Redis does.
std::vector<Match> find_matches(std::string_view first, std::string_view second) {
  const int64_t columns = std::ssize(second) + 1;
  std::vector<uint32_t> lengths((first.size() + 1) * columns);
  const auto best = [&](int64_t i, int64_t j) -> uint32_t& { return lengths[i * columns + j]; };
  for (int64_t i = 1; i <= std::ssize(first); ++i) {
    for (int64_t j = 1; j < columns; ++j) {
      best(i, j) = first[i - 1] == second[j - 1] ? best(i - 1, j - 1) + 1
                                                 : std::max(best(i - 1, j), best(i, j - 1));
    }
  }
  std::vector<Match> matches;
  for (int64_t i = std::ssize(first), j = std::ssize(second); i > 0 && j > 0;) {
    int64_t length = 0;
    for (; i > 0 && j > 0 && first[i - 1] == second[j - 1]; --i, --j) ++length;
    if (length != 0) {
      matches.push_back({i, j, length});
    } else {
      --(best(i - 1, j) > best(i, j - 1) ? i : j);
    }
  }
  return matches;
}

void reply_with_matches(Reply& reply, std::vector<Match> matches, const Options& options) {
  std::erase_if(matches,
                [&](const Match& match) { return match.length < options.least_match_length; });
  reply.array(matches.size());
  for (const Match& match : matches) {
    reply.array(options.with_match_length ? 3 : 2);
    for (const int64_t start : {match.in_first, match.in_second}) {
      reply.array(2);
      reply.integer(start);
      reply.integer(start + match.length - 1);
    }
    if (options.with_match_length) reply.integer(match.length);
  }
}

void lcs(Call& call) {
  const Value first = call.look_up(call.key(1)).value_or(Value{});
  const Value second = call.look_up(call.key(2)).value_or(Value{});
  if (first.type != ValueType::string || second.type != ValueType::string) {
    throw CommandError(errors::kLcsType);
  }
  const Options options = parse_options(ArgParser(call.args_from(3)));
  if ((first.size + 1) * (second.size + 1) * sizeof(uint32_t) > call.settings().max_bulk_bytes) {
    throw CommandError(errors::kLcsMemory);
  }

  std::vector<Match> matches;
  std::string common;
  if (first.size != 0 && second.size != 0) {
    const std::string_view text = call.db().bytes(first);
    matches = find_matches(text, call.db().bytes(second));
    std::for_each(matches.rbegin(), matches.rend(),
                  [&](const auto& match) { common += text.substr(match.in_first, match.length); });
  }

  Reply& reply = call.reply();
  if (options.length_only) return reply.integer(std::ssize(common));
  if (!options.indexes) return reply.bulk(common);
  reply.map(2);
  reply.bulk("matches");
  reply_with_matches(reply, std::move(matches), options);
  reply.bulk("len");
  reply.integer(std::ssize(common));
}

}  // namespace

void add_lcs_command(CommandTable& table) {
  // clang-format off
  table.add({"string", Scope::transaction, acl::kString}, {
    {"lcs", -3, lcs, flag::kReadOnly, {{key_use::kRo | key_use::kAccess, 1, 1}}, "7.0.0",
     "key1:key key2:key [LEN] [IDX] [MINMATCHLEN=len:integer] [WITHMATCHLEN]",
     "Find the longest subsequence that two strings share"},
  });
  // clang-format on
}

}  // namespace fusee

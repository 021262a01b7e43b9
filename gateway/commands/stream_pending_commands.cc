#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/streams.h"

namespace fusee {
namespace {

// XAUTOCLAIM looks at this many pending entries for each that it may claim.
constexpr uint64_t kLooksPerClaim = 10;
constexpr int64_t kMaxAutoClaims = std::numeric_limits<int64_t>::max() / 16;

std::optional<ConsumerGroup> group_if_any(const Call& call, const std::optional<Value>& value) {
  const std::optional<Stream> stream = stream_in(value);
  return stream ? ConsumerGroup::find(*stream, call.arg(2)) : std::nullopt;
}

ConsumerGroup existing_group(const Call& call, const std::optional<Value>& value) {
  if (auto group = group_if_any(call, value)) return std::move(*group);
  throw CommandError(fmt::format(errors::kNoKeyOrGroup, errors::excerpt(call.arg(1)),
                                 errors::excerpt(call.arg(2))));
}

ConsumerGroup existing_group(const Call& call) {
  return existing_group(call, call.look_up(call.key(1)));
}

void write_stream_ids(Reply& reply, const std::vector<StreamId>& ids) {
  reply.array(ids.size());
  for (const StreamId id : ids) write_stream_id(reply, id);
}

void xack(Call& call) {
  std::optional<ConsumerGroup> group = group_if_any(call, call.look_up(call.key(1)));
  if (!group) return call.reply().integer(0);
  const std::vector<StreamId> ids = to_stream_ids(call.args_from(3));
  group->prefetch_pending(ids);
  int64_t acknowledged = 0;
  for (const StreamId id : ids) acknowledged += group->erase_pending(id) ? 1 : 0;
  call.reply().integer(acknowledged);
}

void write_pending_summary(Reply& reply, const ConsumerGroup& group) {
  const uint64_t count = group.pending_count();
  reply.array(4);
  reply.integer(static_cast<int64_t>(count));
  if (count == 0) {
    reply.null();
    reply.null();
    return reply.null_array();
  }
  const StreamInterval span = group.pending_span();
  write_stream_id(reply, span.first);
  write_stream_id(reply, span.last);
  std::vector<std::pair<std::string, uint64_t>> owners;
  group.for_each_consumer([&](std::string_view name, const StreamConsumer& consumer) {
    const uint64_t owned = group.pending_count(consumer.serial);
    if (owned > 0) owners.emplace_back(name, owned);
  });
  reply.array(owners.size());
  for (const auto& [name, owned] : owners) {
    reply.array(2);
    reply.bulk(name);
    reply.bulk(std::to_string(owned));
  }
}

void xpending(Call& call) {
  if (call.size() == 3) return write_pending_summary(call.reply(), existing_group(call));
  if (call.size() < 6 || call.size() > 9) throw CommandError(errors::kSyntax);
  ArgParser args(call.args_from(3));
  const int64_t min_idle_ms = args.take("idle") ? args.next_integer() : 0;
  const std::string_view first = args.next();
  const std::string_view last = args.next();
  const uint64_t wanted = std::max<int64_t>(args.next_integer(), 0);
  const StreamInterval ids = to_stream_interval(first, last);
  const ConsumerGroup group = existing_group(call);

  std::vector<PendingEntry> found;
  const auto gather = [&](const PendingEntry& entry) {
    if (found.size() == wanted) return false;
    if (idle_ms_since(call, entry.delivered_ms) >= min_idle_ms) found.push_back(entry);
    return true;
  };
  if (args.done()) {
    group.visit_pending(ids, gather);
  } else if (const auto consumer = group.find_consumer(args.next())) {
    group.visit_pending(consumer->serial, ids, gather);
  }
  Reply& reply = call.reply();
  reply.array(found.size());
  for (const PendingEntry& entry : found) {
    reply.array(4);
    write_stream_id(reply, entry.id);
    reply.bulk(group.consumer_name(entry.owner));
    reply.integer(idle_ms_since(call, entry.delivered_ms));
    reply.integer(static_cast<int64_t>(entry.deliveries));
  }
}

struct ClaimTerms {
  int64_t min_idle_ms = 0;
  bool only_ids = false;
  bool force = false;
  int64_t delivered_ms = -1;  // now, if it is negative or yet to come
  int64_t deliveries = -1;    // counted on, if negative
};

// Hands entries to the consumer in word 3, who comes to be only if it gets one.
class StreamClaim {
 public:
  StreamClaim(const Call& call, ConsumerGroup& group, const ClaimTerms& terms)
      : call_(call), group_(group), terms_(terms) {}

  [[nodiscard]] const std::vector<StreamId>& dropped() const { return dropped_; }
  [[nodiscard]] uint64_t settled() const { return claimed_.size() + dropped_.size(); }

  void consider(StreamId id) {
    const std::optional<PendingEntry> old = group_.find_pending(id);
    if (!group_.stream().entries().contains(id)) {
      if (group_.erase_pending(id)) dropped_.push_back(id);
    } else if (old ? idle_ms_since(call_, old->delivered_ms) >= terms_.min_idle_ms : terms_.force) {
      claim(old.value_or(PendingEntry{id}));
    }
  }

  void write_claimed() const {
    terms_.only_ids ? write_stream_ids(call_.reply(), claimed_)
                    : write_stream_entries(call_.reply(), group_.stream(), claimed_);
  }

 private:
  void claim(PendingEntry entry) {
    if (claimed_.empty()) consumer_ = meet_consumer(call_, call_.key(1), group_, call_.arg(3));
    const int64_t now_ms = call_.db().now_ms();
    entry.owner = consumer_;
    entry.delivered_ms = terms_.delivered_ms < 0 ? now_ms : std::min(terms_.delivered_ms, now_ms);
    if (!terms_.only_ids) ++entry.deliveries;
    if (terms_.deliveries >= 0) entry.deliveries = terms_.deliveries;
    group_.put_pending(entry);
    claimed_.push_back(entry.id);
  }

  const Call& call_;
  ConsumerGroup& group_;
  ClaimTerms terms_;
  uint64_t consumer_ = 0;
  std::vector<StreamId> claimed_;
  std::vector<StreamId> dropped_;  // pending, but deleted from the stream
};

void xclaim(Call& call) {
  ConsumerGroup group = existing_group(call);
  ClaimTerms terms{.min_idle_ms = to_integer(call.arg(4), errors::kClaimMinIdle)};
  std::vector<StreamId> ids;
  for (const std::string_view word : call.args_from(5)) {
    const std::optional<StreamId> id = parse_stream_id(word);
    if (!id) break;
    ids.push_back(*id);
  }
  StreamId last_id;
  for (ArgParser args(call.args_from(5 + ids.size())); !args.done();) {
    if (args.take("force")) {
      terms.force = true;
    } else if (args.take("justid")) {
      terms.only_ids = true;
    } else if (args.take("idle", 1)) {
      const int64_t idle_ms = to_integer(args.next(), errors::kClaimIdle);
      terms.delivered_ms = call.db().now_ms() - std::max<int64_t>(idle_ms, 0);
    } else if (args.take("time", 1)) {
      terms.delivered_ms = to_integer(args.next(), errors::kClaimTime);
    } else if (args.take("retrycount", 1)) {
      terms.deliveries = to_integer(args.next(), errors::kClaimRetryCount);
    } else if (args.take("lastid", 1)) {
      last_id = to_stream_id(args.next());
    } else {
      throw CommandError(fmt::format(errors::kClaimOption, errors::excerpt(args.next())));
    }
  }
  if (const GroupCursor cursor = group.cursor(); last_id > cursor.last_delivered) {
    group.set_cursor({last_id, cursor.entries_read});
  }
  group.prefetch_pending(ids);
  group.stream().entries().prefetch(ids);
  StreamClaim claim(call, group, terms);
  for (const StreamId id : ids) claim.consider(id);
  claim.write_claimed();
}

void xautoclaim(Call& call) {
  const std::optional<Value> value = call.look_up(call.key(1));
  ClaimTerms terms{.min_idle_ms = to_integer(call.arg(4), errors::kAutoClaimMinIdle)};
  const StreamInterval range = to_stream_interval(call.arg(5), "+");
  int64_t count = 100;
  for (ArgParser args(call.args_from(6)); !args.done();) {
    if (args.take("count", 1)) {
      count = to_integer_from(args.next(), 1, errors::kAutoClaimCount);
      if (count > kMaxAutoClaims) throw CommandError(errors::kAutoClaimCount);
    } else if (args.take("justid")) {
      terms.only_ids = true;
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  ConsumerGroup group = existing_group(call, value);
  const auto wanted = static_cast<uint64_t>(count);
  // With one more than may be looked at, where the next call starts.
  std::vector<StreamId> ids;
  group.visit_pending(range, [&](const PendingEntry& entry) {
    ids.push_back(entry.id);
    return ids.size() <= wanted * kLooksPerClaim;
  });
  group.stream().entries().prefetch(std::span(ids).first(std::min(ids.size(), wanted)));
  StreamClaim claim(call, group, terms);
  size_t looked = 0;
  while (looked < std::min(ids.size(), wanted * kLooksPerClaim) && claim.settled() < wanted) {
    claim.consider(ids[looked++]);
  }
  call.reply().array(3);
  write_stream_id(call.reply(), looked < ids.size() ? ids[looked] : StreamId{});
  claim.write_claimed();
  write_stream_ids(call.reply(), claim.dropped());
}

}  // namespace

void add_stream_pending_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  // clang-format off
  table.add({"stream", Scope::transaction, acl::kStream}, {
    {"xack", -4, xack, kWrite | kFast, {{kRw | kUpdate}}, "5.0.0", "key group id ...",
     "Mark delivered entries as dealt with"},
    {"xpending", -3, xpending, kReadOnly, {{kRo | kAccess}}, "5.0.0",
     "key group [[IDLE=min-idle-time:integer] start end count:integer [consumer]]",
     "Show the entries that were delivered and not acknowledged"},
    {"xclaim", -6, xclaim, kWrite | kFast, {{kRw | kUpdate}}, "5.0.0",
     "key group consumer min-idle-time id ... [IDLE=ms:integer] [TIME=unix-time-ms:unix-time] "
     "[RETRYCOUNT=count:integer] [FORCE] [JUSTID] [LASTID=id]",
     "Hand pending entries to a consumer"},
    {"xautoclaim", -6, xautoclaim, kWrite | kFast, {{kRw | kDelete}}, "6.2.0",
     "key group consumer min-idle-time start [COUNT=count:integer] [JUSTID]",
     "Find idle pending entries and hand them to a consumer"},
  });
  // clang-format on
}

}  // namespace fusee

#include "gateway/commands/executor.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>

#include "gateway/commands/command_table.h"
#include "gateway/commands/invoke.h"
#include "gateway/commands/multi.h"

namespace fusee {
namespace {

// A run ends with the command that passes any of these.
constexpr size_t kMaxRunKeys = 256;
constexpr size_t kMaxRunBytes = size_t{256} << 10;
constexpr size_t kMaxRunReplyBytes = size_t{1} << 20;

bool is_transactional(const Request& request) {
  return request.command != nullptr && request.command->scope == Scope::transaction;
}

void invoke(Call::Context& context, const RequestBatch& batch, const Request& request) {
  invoke(context, *request.command, batch.words_of(request));
}

}  // namespace

Executor::Executor(GatewayState& gateway, Peer& peer)
    : gateway_(gateway),
      peer_(peer),
      merges_(gateway.client.suspends()),
      run_limit_(batch_limit()) {}

void Executor::answer_next(RequestBatch& batch, ByteQueue& output) {
  Reply reply(output, peer_.protocol, gateway_.settings.normal_output_limit().hard_bytes);
  Call::Context context{gateway_, peer_, reply, effects_};
  if (peer_.multi.open || !is_transactional(batch.requests[batch.answered])) {
    return answer_alone(context, batch);
  }
  const Run run = plan_run(batch);
  if (!merges_ || !answer_merged(context, batch, run)) answer_separately(context, batch, run);
  peer_.last_command = batch.requests[batch.answered - 1].command;
}

Executor::Run Executor::plan_run(RequestBatch& batch) const {
  const auto waiting = std::span(batch.requests).subspan(batch.answered);
  batch.keys.clear();
  uint32_t flags = 0;
  size_t bytes = 0;
  size_t length = 0;
  for (Request& request : waiting.first(std::min(waiting.size(), run_limit_))) {
    if (!is_transactional(request)) break;
    request.command->for_each_key(batch.words_of(request), [&](std::string_view name, auto&) {
      batch.keys.push_back({peer_.db, name});
    });
    request.keys_end = batch.keys.size();
    flags |= request.command->flags;
    bytes += request.bytes;
    ++length;
    if (batch.keys.size() >= kMaxRunKeys || bytes >= kMaxRunBytes) break;
  }
  return {waiting.first(length), (flags & flag::kWrite) != 0};
}

void Executor::answer_separately(Call::Context& context, RequestBatch& batch, const Run& run) {
  Client& client = gateway_.client;
  const std::span<const Key> keys = batch.keys;
  if (keys.size() > 1) client.prefetch(keys.first(std::min(keys.size(), kMaxRunKeys)), run.writes);
  const size_t reply_limit = context.reply.position() + kMaxRunReplyBytes;
  size_t first_key = 0;
  for (const Request& request : run.requests) {
    const size_t start = context.reply.position();
    if (start >= reply_limit) return;
    try {
      client.transact(keys.subspan(first_key, request.keys_end - first_key), [&](Transaction& db) {
        begin_attempt(context, db, start);
        invoke(context, batch, request);
      });
    } catch (const std::exception&) {
      report_failure(context, start, 1);
    }
    gateway_.stats.tally += context.tally;
    first_key = request.keys_end;
    ++batch.answered;
  }
}

// False if nothing was written or answered, and some of the commands may succeed alone.
bool Executor::answer_merged(Call::Context& context, RequestBatch& batch, const Run& run) {
  const size_t start = context.reply.position();
  size_t answered = 0;
  try {
    const uint32_t conflicts = gateway_.client.transact(batch.keys, [&](Transaction& db) {
      begin_attempt(context, db, start);
      answered = 0;
      do {
        invoke(context, batch, run.requests[answered++]);
      } while (answered < run.requests.size() &&
               context.reply.position() - start < kMaxRunReplyBytes);
    });
    run_limit_ = conflicts == 0 ? std::min(kMaxMerged, run_limit_ + 1 + run_limit_ / 4)
                                : std::max<size_t>(1, answered / 2);
  } catch (const OutOfMemory&) {
    context.reply.rewind(start);
    return false;
  } catch (const std::exception&) {
    // The commit may have happened, so none of these commands may run again.
    answered = run.requests.size();
    report_failure(context, start, answered);
  }
  gateway_.stats.tally += context.tally;
  batch.answered += answered;
  return true;
}

void Executor::answer_alone(Call::Context& context, RequestBatch& batch) {
  const Request& request = batch.requests[batch.answered++];
  const Words words = batch.words_of(request);
  const size_t start = context.reply.position();
  peer_.last_command = request.command;
  if (peer_.multi.open && queue_in_multi(context, request.command, words)) return;
  if (request.command == nullptr) return refuse(context, words);
  effects_.clear();
  try {
    if (request.command->scope >= Scope::either) {
      invoke(context, batch, request);
    } else {
      std::vector<std::string> wait_notes;
      context.wait_notes = &wait_notes;
      batch.keys.clear();
      request.command->for_each_key(words, [&](std::string_view name, auto&) {
        batch.keys.push_back({peer_.db, name});
      });
      const uint32_t selected = peer_.db;
      const absl::Cleanup restore = [&] { peer_.db = selected; };
      gateway_.client.transact_alone(batch.keys, [&](Transaction& db) {
        begin_attempt(context, db, start);
        peer_.db = selected;
        invoke(context, batch, request);
      });
    }
  } catch (const std::exception&) {
    report_failure(context, start, 1);
  }
  gateway_.stats.tally += context.tally;
}

void Executor::refuse(Call::Context& context, Words words) {
  // A web page can make a browser post to this port; the body's lines must not run as commands.
  if (is_keyword(words[0], "post") || is_keyword(words[0], "host:")) {
    peer_.closing = true;
    return;
  }
  context.reply.error(CommandTable::instance().refusal(words));
  ++gateway_.stats.tally.errors;
}

}  // namespace fusee

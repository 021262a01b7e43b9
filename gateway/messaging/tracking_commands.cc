#include <fmt/core.h>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/messaging/messaging.h"
#include "gateway/messaging/messaging_errors.h"

namespace fusee {
namespace {

// Each is compared with all the others.
constexpr size_t kMaxPrefixes = 4096;

struct TrackingRequest {
  TrackingState state{.on = true};
  std::vector<std::string_view> prefixes;
};

TrackingRequest read_tracking_options(const Call& call) {
  TrackingRequest request;
  TrackingState& state = request.state;
  for (ArgParser args(call.args_from(3)); !args.done();) {
    if (args.take("redirect", 1)) {
      if (state.redirect != 0) throw CommandError(errors::kSecondRedirect);
      state.redirect = args.next_integer();
      if (!call.gateway().messaging->tracker.prepare_redirect(state.redirect)) {
        throw CommandError(errors::kNoRedirectTarget);
      }
    } else if (args.take("bcast")) {
      state.broadcast = true;
    } else if (args.take("optin")) {
      state.opt_in = true;
    } else if (args.take("optout")) {
      state.opt_out = true;
    } else if (args.take("noloop")) {
      state.no_loop = true;
    } else if (args.take("prefix", 1)) {
      request.prefixes.push_back(args.next());
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return request;
}

void check_tracking_modes(const TrackingRequest& request, const TrackingState& old) {
  const TrackingState& wanted = request.state;
  if (!wanted.broadcast && !request.prefixes.empty()) {
    throw CommandError(errors::kPrefixNeedsBroadcast);
  }
  if (old.on && old.broadcast != wanted.broadcast) {
    throw CommandError(fmt::format(errors::kTrackingModeSwitch, "BCAST mode on/off"));
  }
  if (wanted.broadcast && (wanted.opt_in || wanted.opt_out)) {
    throw CommandError(errors::kOptWithBroadcast);
  }
  if (wanted.opt_in && wanted.opt_out) throw CommandError(errors::kOptInAndOut);
  if ((wanted.opt_in && old.opt_out) || (wanted.opt_out && old.opt_in)) {
    throw CommandError(fmt::format(errors::kTrackingModeSwitch, "OPTIN/OPTOUT mode"));
  }
}

void check_prefixes(Words prefixes, const TrackingState& old) {
  if (prefixes.size() + old.prefixes.size() > kMaxPrefixes) {
    throw CommandError(fmt::format(errors::kTooManyPrefixes, kMaxPrefixes));
  }
  for (size_t i = 0; i < prefixes.size(); ++i) {
    const auto check = [prefix = prefixes[i]](std::string_view other, std::string_view which) {
      if (!prefix.starts_with(other) && !other.starts_with(prefix)) return;
      throw CommandError(fmt::format(errors::kPrefixOverlap, errors::excerpt(prefix), which,
                                     errors::excerpt(other)));
    };
    for (const std::string& other : old.prefixes) check(other, "an existing");
    for (const std::string_view other : prefixes.subspan(i + 1)) check(other, "another provided");
  }
}

void client_tracking(Call& call) {
  Peer& peer = call.peer();
  Tracker& tracker = call.gateway().messaging->tracker;
  TrackingRequest request = read_tracking_options(call);
  if (is_keyword(call.arg(2), "on")) {
    check_tracking_modes(request, peer.tracking);
    check_prefixes(request.prefixes, peer.tracking);
    if (request.state.broadcast && request.prefixes.empty()) request.prefixes.emplace_back();
    for (const std::string_view prefix : request.prefixes) request.state.prefixes.emplace(prefix);
    request.state.caching_given = peer.tracking.caching_given;
    tracker.enable(peer, std::move(request.state));
  } else if (is_keyword(call.arg(2), "off")) {
    tracker.disable(peer);
  } else {
    throw CommandError(errors::kSyntax);
  }
  call.reply().ok();
}

void client_caching(Call& call) {
  TrackingState& state = call.peer().tracking;
  if (!state.on) throw CommandError(errors::kCachingWithoutTracking);
  if (is_keyword(call.arg(2), "yes")) {
    if (!state.opt_in) throw CommandError(fmt::format(errors::kCachingMode, "YES", "OPTIN"));
  } else if (is_keyword(call.arg(2), "no")) {
    if (!state.opt_out) throw CommandError(fmt::format(errors::kCachingMode, "NO", "OPTOUT"));
  } else {
    throw CommandError(errors::kSyntax);
  }
  state.caching_given = true;
  call.reply().ok();
}

void client_getredir(Call& call) {
  call.reply().integer(call.peer().tracking.shown_redirect());
}

void client_trackinginfo(Call& call) {
  const TrackingState& state = call.peer().tracking;
  std::vector<std::string_view> flags{state.on ? "on" : "off"};
  if (state.broadcast) flags.emplace_back("bcast");
  if (state.opt_in) flags.emplace_back("optin");
  if (state.opt_in && state.caching_given) flags.emplace_back("caching-yes");
  if (state.opt_out) flags.emplace_back("optout");
  if (state.opt_out && state.caching_given) flags.emplace_back("caching-no");
  if (state.no_loop) flags.emplace_back("noloop");
  if (state.redirect_broken) flags.emplace_back("broken_redirect");

  Reply& reply = call.reply();
  reply.map(3);
  reply.bulk("flags");
  reply.set(flags.size());
  for (const std::string_view name : flags) reply.bulk(name);
  reply.bulk("redirect");
  reply.integer(state.shown_redirect());
  reply.bulk("prefixes");
  reply.array(state.prefixes.size());
  for (const std::string& prefix : state.prefixes) reply.bulk(prefix);
}

}  // namespace

void add_tracking_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kFlags = kNoScript | kLoading | kStale;
  // clang-format off
  table.add({"connection", Scope::gateway, acl::kConnection}, {
    {"client|tracking", -3, client_tracking, kFlags, {}, "6.0.0",
     "(ON | OFF) [REDIRECT=client-id:integer] [PREFIX=prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
     "Be told when keys change, to keep a cache"},
    {"client|caching", 3, client_caching, kFlags, {}, "6.0.0", "(YES | NO)",
     "Choose whether the next command's keys are tracked"},
    {"client|getredir", 2, client_getredir, kFlags, {}, "6.0.0", "",
     "Tell which client gets this one's invalidations"},
    {"client|trackinginfo", 2, client_trackinginfo, kFlags, {}, "6.2.0", "",
     "Describe this connection's tracking"},
  });
  // clang-format on
}

}  // namespace fusee

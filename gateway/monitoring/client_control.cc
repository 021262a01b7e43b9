#include "gateway/monitoring/client_control.h"

#include <fmt/core.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/bus/fields.h"

namespace fusee {
namespace {

// The first two carry a filter.
constexpr std::string_view kListClientsTopic = "list clients";
constexpr std::string_view kKillClientsTopic = "kill clients";
constexpr std::string_view kPauseClientsTopic = "pause clients";
constexpr Micros kLookForHangUpAfter = std::chrono::milliseconds(100);

std::string flags_of(const Peer& peer) {
  std::string flags;
  if (peer.monitors) flags += 'O';
  if (peer.is_subscribed()) flags += 'P';
  if (peer.multi.open) flags += 'x';
  if (peer.blocked) flags += 'b';
  if (peer.tracking.on) flags += 't';
  if (peer.tracking.redirect_broken) flags += 'R';
  if (peer.tracking.broadcast) flags += 'B';
  if (peer.closing) flags += 'c';
  if (peer.no_evict) flags += 'e';
  return flags.empty() ? "N" : flags;
}

std::string encode_filter(const ClientFilter& filter) {
  FieldWriter fields;
  fields.text(filter.type)
      .text(filter.address)
      .text(filter.local_address)
      .text(filter.user)
      .number(filter.spared_id);
  for (const uint64_t id : filter.ids) fields.number(id);
  return fields.bytes();
}

ClientFilter decode_filter(std::string_view bytes) {
  FieldReader fields(bytes);
  ClientFilter filter;
  for (std::string* text : {&filter.type, &filter.address, &filter.local_address, &filter.user})
    *text = fields.text();
  filter.spared_id = fields.number();
  while (!fields.done()) filter.ids.push_back(fields.number());
  return filter;
}

// No client of a gateway is a master or a replica.
bool fits_filter(const Peer& peer, const ClientFilter& filter) {
  const auto allows = [](const std::string& wanted, std::string_view actual) {
    return wanted.empty() || wanted == actual;
  };
  if (peer.id == filter.spared_id || !allows(filter.user, peer.user_name) ||
      !allows(filter.type, peer.is_subscribed() ? "pubsub" : "normal")) {
    return false;
  }
  if (filter.address.empty() && filter.local_address.empty()) return true;
  const Peer::Transport transport = peer.transport();
  return allows(filter.address, transport.address) &&
         allows(filter.local_address, transport.local_address);
}

bool may_write(const Command& command) {
  const bool is_script = (command.categories & acl::kScripting) != 0 &&
                         command.scope == Scope::alone && !command.name.ends_with("_ro");
  return (command.flags & flag::kWrite) != 0 || is_script || command.name.ends_with("publish") ||
         command.name == "pfcount";
}

}  // namespace

std::string describe_client(const Peer& peer) {
  const auto seconds_since = [now = coarse_now()](std::chrono::milliseconds then) {
    return (now - then) / std::chrono::seconds(1);
  };
  const auto subscribed = [&](ChannelKind kind) { return peer.subscriptions.of(kind).size(); };
  const Peer::Transport transport = peer.transport();
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} "
      "multi={} qbuf={} qbuf-free={} argv-mem=0 multi-mem={} obl={} oll=0 omem={} tot-mem={} "
      "events={} cmd={} user={} redir={} resp={} lib-name={} lib-ver={}\n",
      peer.id, transport.address, transport.local_address, transport.descriptor, peer.name,
      seconds_since(peer.connected_at), seconds_since(peer.active_at), flags_of(peer), peer.db,
      subscribed(ChannelKind::plain), subscribed(ChannelKind::pattern),
      subscribed(ChannelKind::shard), peer.multi.open ? std::ssize(peer.multi.queue) : -1,
      transport.input_bytes, transport.input_room, peer.multi.queued_bytes, transport.output_bytes,
      transport.output_bytes, transport.buffer_bytes, transport.output_bytes == 0 ? "r" : "rw",
      peer.last_command != nullptr ? peer.last_command->name : "NULL", printable(peer.user_name),
      peer.tracking.shown_redirect(), static_cast<int>(peer.protocol), peer.library_name,
      peer.library_version);
}

ClientControl::ClientControl(GatewayState& gateway)
    : gateway_(gateway), unpaused_(gateway.scheduler) {
  gateway.bus.on(kListClientsTopic, [this](GatewayId, std::string_view bytes) {
    return list_here(decode_filter(bytes));
  });
  gateway.bus.on(kKillClientsTopic, [this](GatewayId, std::string_view bytes) {
    return FieldWriter().number(kill_here(decode_filter(bytes), nullptr)).bytes();
  });
  gateway.bus.on(kPauseClientsTopic, [this](GatewayId, std::string_view bytes) {
    FieldReader fields(bytes);
    const uint64_t milliseconds = fields.number();
    pause_here(milliseconds, fields.number() != 0);
    return std::string();
  });
}

std::vector<Peer*> ClientControl::matching(const ClientFilter& filter) const {
  std::vector<Peer*> peers;
  for (const uint64_t id : filter.ids) {
    if (const auto found = gateway_.peers.find(id); found != gateway_.peers.end())
      peers.push_back(found->second);
  }
  if (filter.ids.empty()) {
    for (const auto& [id, peer] : gateway_.peers) peers.push_back(peer);
  }
  std::erase_if(peers, [&](const Peer* peer) { return !fits_filter(*peer, filter); });
  return peers;
}

std::string ClientControl::list_here(const ClientFilter& filter) const {
  constexpr size_t kMostBytes = size_t{256} << 20;
  std::string text;
  for (const Peer* peer : matching(filter)) {
    if (text.size() < kMostBytes) text += describe_client(*peer);
  }
  return text;
}

std::string ClientControl::list(const ClientFilter& filter) {
  std::string text = list_here(filter);
  const auto is_here = [this](uint64_t id) { return gateway_of_client(id) == gateway_.bus.self(); };
  if (!filter.ids.empty() && std::ranges::all_of(filter.ids, is_here)) return text;
  for (const Bus::Answer& answer :
       gateway_.bus.ask_others(kListClientsTopic, encode_filter(filter)))
    text += answer.bytes;
  return text;
}

uint64_t ClientControl::kill_here(const ClientFilter& filter, const Peer* caller) {
  uint64_t killed = 0;
  for (Peer* peer : matching(filter)) {
    if (peer->closing) continue;
    ++killed;
    peer == caller ? peer->hang_up() : peer->abort();
  }
  return killed;
}

uint64_t ClientControl::kill(const ClientFilter& filter, Peer& caller) {
  uint64_t killed = kill_here(filter, &caller);
  for (const Bus::Answer& answer :
       gateway_.bus.ask_others(kKillClientsTopic, encode_filter(filter))) {
    if (!answer.bytes.empty()) killed += FieldReader(answer.bytes).number();
  }
  return killed;
}

// A second pause can only lengthen the first, or make it stricter.
void ClientControl::pause_here(uint64_t milliseconds, bool only_writes) {
  constexpr uint64_t kLongestMs = uint64_t{1} << 42;
  const Micros now = gateway_.scheduler.now();
  if (milliseconds == 0) {
    paused_until_.reset();
    return unpaused_.notify_all();
  }
  only_writes_ = only_writes && (paused_until_ <= now || only_writes_);
  paused_until_ =
      std::max<Micros>(paused_until_.value_or(now),
                       now + std::chrono::milliseconds(std::min(milliseconds, kLongestMs)));
}

void ClientControl::pause(uint64_t milliseconds, bool only_writes) {
  pause_here(milliseconds, only_writes);
  gateway_.bus.ask_others(kPauseClientsTopic,
                          FieldWriter().number(milliseconds).number(only_writes ? 1 : 0).bytes());
}

void ClientControl::await_end_of_pause(const Peer& peer, const Command& command) {
  const auto queued_write = [](const MultiState::Queued& queued) {
    return may_write(*queued.command);
  };
  const bool writes = may_write(command) || (command.name == "exec" &&
                                             std::ranges::any_of(peer.multi.queue, queued_write));
  while (paused_until_ && !peer.closing) {
    const Micros left = *paused_until_ - gateway_.scheduler.now();
    if (left <= Micros::zero()) return paused_until_.reset();
    if (only_writes_ && !writes) return;
    unpaused_.wait_for(std::min(left, kLookForHangUpAfter), [this] { return !paused_until_; });
  }
}

}  // namespace fusee

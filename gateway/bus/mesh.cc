#include "gateway/bus/mesh.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "fuseecore/cluster/view.h"
#include "fuseecore/cluster/wire.h"
#include "fuseecore/errors.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

// A new gateway serves without a link after this long, and gaps repeat at this interval.
constexpr Micros kReachLimit = 5s;
constexpr Micros kBusConnectLimit = 1s;
// A killed process may keep its port for this long after its links have broken.
constexpr Micros kDyingTime = 200ms;
constexpr Micros kGoodbyeLimit = 1s;
constexpr Micros kFirstRedialPause = 20ms;
constexpr Micros kLongestRedialPause = 500ms;

// What each side says after the handshake.
struct BusHello {
  uint64_t cluster_id = 0;
  GatewayId id = 0;
  std::array<char, 304> padded_address{};

  [[nodiscard]] std::string_view address() const {
    return {padded_address.begin(), std::ranges::find(padded_address, '\0')};
  }
};

BusHello receive_hello(Socket& socket) {
  BusHello hello;
  if (!receive_record(socket, hello)) throw Unavailable("the gateway did not say who it is");
  return hello;
}

}  // namespace

Mesh::Mesh(EventLoop& loop, Session& session, Listener listener, std::string secret, BusHooks hooks)
    : loop_(loop),
      session_(session),
      listener_(std::move(listener)),
      secret_(std::move(secret)),
      changed_(hooks.changed),
      receive_(std::move(hooks.receive)),
      report_(std::move(hooks.report)),
      keepers_(loop) {}

void Mesh::start() {
  if (!listener_) return;
  const std::shared_ptr<const View> view = session_.view();
  if (const Member* self = view->find(session_.member_id())) address_ = self->profile.address;
  server_.emplace(loop_, std::move(*listener_), Service::bus, secret_,
                  [this](Socket& socket) { accept(socket); });
  listener_.reset();
  session_.watch_views([this] { follow_view(); });
  follow_view();

  // Younger gateways wait for this one in turn.
  const auto is_awaited = [this](const auto& entry) {
    const Neighbour& other = entry.second;
    return other.id < session_.member_id() && !other.introduced && !other.removed && !other.ended;
  };
  changed_.wait_for(kReachLimit, [&] { return std::ranges::none_of(neighbours_, is_awaited); });
  serving_ = true;
}

void Mesh::stop() {
  stopping_ = true;
  session_.watch_views({});
  for (const auto& [id, link] : links_) link->send({BusFrame::Kind::goodbye});
  changed_.wait_for(kGoodbyeLimit, [this] { return links_.empty(); });
  for (const auto& [id, neighbour] : neighbours_) {
    if (neighbour.dialing != nullptr) neighbour.dialing->shutdown();
  }
  changed_.notify_all();
  if (server_) server_->stop();
  keepers_.join();
}

void Mesh::follow_view() {
  const std::shared_ptr<const View> view = session_.view();
  for (const Member& member : view->members) {
    if (member.is_gateway() && member.id != session_.member_id() &&
        !member.profile.address.empty()) {
      meet(member.id, member.profile.address);
    }
  }
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.removed || !is_fenced(*view, id)) continue;
    neighbour.removed = true;
    if (is_linked(neighbour) && !neighbour.leaving) links_.at(id)->cut();
  }
  changed_.notify_all();
}

Mesh::Neighbour& Mesh::meet(GatewayId id, std::string_view address) {
  const auto [entry, is_new] = neighbours_.try_emplace(
      id, Neighbour{.id = id, .address = std::string(address), .last_gap = loop_.now()});
  if (is_new) {
    keepers_.spawn([this, entry = entry] {
      keep_in_touch(entry->second);
      neighbours_.erase(entry);
    });
  }
  return entry->second;
}

// Returns once the neighbour has no link and can get none.
void Mesh::keep_in_touch(Neighbour& neighbour) {
  const auto is_over = [&] { return stopping_ || neighbour.removed || neighbour.said_goodbye; };
  Micros pause = kFirstRedialPause;
  while (is_linked(neighbour) || !is_over()) {
    if (is_linked(neighbour)) {
      changed_.wait([&] { return !is_linked(neighbour); });
      pause = kFirstRedialPause;
      continue;
    }
    // The older gateway calls only to learn whether the younger still runs.
    if (neighbour.id < session_.member_id() || neighbour.may_have_served) dial(neighbour);
    if (!is_linked(neighbour) && !neighbour.ended && !is_over() &&
        loop_.now() - neighbour.last_gap >= kReachLimit) {
      log_warning(fmt::format("Gateway {} is out of reach at {}; see --bus-bind", neighbour.id,
                              printable(neighbour.address)));
      neighbour.may_have_served = true;
      report_gap(neighbour);
    }
    changed_.wait_for(pause, [&] { return is_over() || is_linked(neighbour); });
    pause = std::min(2 * pause, kLongestRedialPause);
  }
  // A neighbour that is forgotten while the view still has it would be met again.
  changed_.wait([&] { return stopping_ || neighbour.removed; });
  const auto is_in_doubt = [&] {
    return neighbour.may_have_served && !neighbour.ended && !stopping_;
  };
  if (!is_in_doubt()) return;
  // A dying process may keep its port for a moment.
  loop_.sleep(kFirstRedialPause);
  if (!stopping_) dial(neighbour);
  if (is_in_doubt()) report_gap(neighbour);
}

// Runs the link to its end, if this gateway is the one to make it.
void Mesh::dial(Neighbour& neighbour) {
  std::optional<Socket> socket;
  bool ended = false;
  bool reached = false;
  try {
    socket = Socket::connect(loop_, Endpoint::parse(neighbour.address), kBusConnectLimit);
    if (stopping_) return;
    neighbour.dialing = &*socket;
    socket->set_time_limit(kHandshakeLimit);
    handshake_as_client(*socket, Service::bus, secret_, "the gateway");
    std::ignore = send_hello(*socket);
    const BusHello other = receive_hello(*socket);
    reached = other.cluster_id == session_.cluster_id() && other.id == neighbour.id;
    ended = !reached;
  } catch (const std::system_error& error) {
    ended = error.code() == std::errc::connection_refused;
  } catch (const Refused&) {
    ended = true;  // its port has passed to another program
  } catch (const std::exception&) {
    ended = false;
  }
  // An address that has never worked may be wrong, so a refusal there proves nothing.
  if (neighbour.was_linked && (ended || reached)) {
    // It has outlived the last gap, and may have served clients since.
    const bool outlived =
        ended && !neighbour.ended && loop_.now() - neighbour.last_gap > kDyingTime;
    neighbour.ended = ended;
    if (outlived && !is_linked(neighbour) && !stopping_) report_gap(neighbour);
  }
  changed_.notify_all();
  if (reached && neighbour.id < session_.member_id() && !neighbour.removed && !stopping_) {
    run_link(neighbour, *socket);
  }
  neighbour.dialing = nullptr;
}

void Mesh::accept(Socket& socket) {
  socket.set_time_limit(kHandshakeLimit);
  const BusHello other = receive_hello(socket);
  // A link that the other side has given up may not have ended here yet.
  const bool wants_link =
      other.cluster_id == session_.cluster_id() && other.id > session_.member_id();
  while (wants_link && links_.contains(other.id)) {
    const std::shared_ptr<FrameLink> old = links_.at(other.id);
    old->cut();
    changed_.wait([&] { return !links_.contains(other.id) || links_.at(other.id) != old; });
  }
  // So short a first write never waits.
  if (!send_hello(socket) || !wants_link || stopping_) return;
  if (!is_fenced(*session_.view(), other.id)) run_link(meet(other.id, other.address()), socket);
}

bool Mesh::send_hello(Socket& socket) const {
  BusHello hello{session_.cluster_id(), session_.member_id()};
  address_.copy(hello.padded_address.data(), hello.padded_address.size());
  return send_record(socket, hello);
}

void Mesh::run_link(Neighbour& neighbour, Socket& socket) {
  const auto link = std::make_shared<BusLink>(loop_, socket, changed_);
  if (!links_.try_emplace(neighbour.id, link).second) return;
  neighbour.ended = false;
  neighbour.was_linked = true;
  neighbour.may_have_served = true;
  changed_.notify_all();
  try {
    report_(neighbour.id, LinkEvent::linked);
    link->send({BusFrame::Kind::introduced, serving_ ? 1U : 0U});
    link->run([&](const BusFrame& frame) { handle(neighbour, link, frame); });
  } catch (const std::exception& error) {
    log_warning(fmt::format("Gateway {} sent a bad message: {}", neighbour.id, error.what()));
  }
  link->cut();
  links_.erase(neighbour.id);
  neighbour.introduced = false;
  report_(neighbour.id, LinkEvent::unlinked);
  if (neighbour.ended || stopping_) return;
  log_warning(fmt::format("Lost the link to gateway {}", neighbour.id));
  report_gap(neighbour);
  neighbour.ended = neighbour.removed;
}

void Mesh::handle(Neighbour& neighbour, const std::shared_ptr<BusLink>& link,
                  const BusFrame& frame) {
  using Kind = BusFrame::Kind;
  switch (frame.kind) {
    case Kind::message:
    case Kind::answer:
      return receive_(neighbour.id, link, frame);
    case Kind::introduced:
      if (serving_ && frame.number != 0) link->send({Kind::gap});
      neighbour.introduced = true;
      return changed_.notify_all();
    case Kind::gap:
      return report_gap(neighbour);
    case Kind::leaving:
      neighbour.leaving = true;
      return link->send({Kind::answer, frame.number});
    case Kind::goodbye:
      neighbour.ended = neighbour.said_goodbye = true;
      return link->cut();
  }
  throw std::runtime_error("its kind is unknown");
}

void Mesh::report_gap(Neighbour& neighbour) {
  neighbour.last_gap = loop_.now();
  report_(neighbour.id, LinkEvent::gap);
}

}  // namespace fusee

#include "tests/gateway/simulation_test/sim_service.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/commands/command_table.h"
#include "gateway/commands/executor.h"
#include "gateway/config/shared_settings.h"
#include "gateway/scripting/scripting.h"
#include "gateway/security/access_control.h"

namespace fusee::test {
namespace {

constexpr Micros kServiceTick = ManagedCluster::kLease / 8;
constexpr Micros kRecheckInterval = 5 * ManagedCluster::kLease;
constexpr Micros kPatience = 250 * ManagedCluster::kLease;

}  // namespace

// A gateway without its listeners and files.
struct CommandLayer {
  CommandLayer(Switchboard& board, ManagedGateway& own_member, const Settings& settings)
      : member(own_member),
        bus(board.cluster.simulation, member.id(),
            [&](BusHooks hooks) {
              return std::make_unique<SimNetwork>(board, member, std::move(hooks));
            }),
        state{.scheduler = board.cluster.simulation,
              .session = nullptr,
              .client = member.client(),
              .bus = bus,
              .settings = settings,
              .scripting = &scripting,
              .messaging = &messaging,
              .shared_settings = &shared_settings,
              .access = &access,
              .monitoring = &monitoring} {}

  // False if it died first.
  bool start() {
    try {
      bus.start();
      shared_settings.start();
      messaging.start();
      access.store.start({});
    } catch (const Unavailable&) {
      EXPECT_TRUE(member.is_dead());
    }
    return !member.is_dead();
  }

  void stop() {
    draining = true;
    for (const auto& [id, peer] : state.peers) peer->wake();
    while (busy_connections != 0) state.scheduler.sleep(kServiceTick);
    shared_settings.stop();
    access.store.stop();
    bus.announce_leave();
    member.stop();
    bus.stop();
  }

  ManagedGateway& member;
  Bus bus;
  GatewayState state;
  SharedSettings shared_settings{state};
  Messaging messaging{state};
  Scripting scripting{state};
  AccessControl access{state};
  Monitoring monitoring{state};
  uint64_t clients = 0;
  size_t busy_connections = 0;
  bool draining = false;
};

// Drives an Executor as Connection does, on its client's fiber.
class SimConnection final : public Peer {
 public:
  SimConnection(CommandLayer& gateway, Probes& probes)
      : gateway_(gateway),
        probes_(probes),
        executor_(gateway.state, *this),
        stirring_(gateway.state.scheduler) {
    id = (gateway.member.id() << kClientCountBits) + ++gateway.clients;
    gateway.access.greet(*this);
    gateway.state.peers.emplace(id, this);
  }

  ~SimConnection() override {
    executor_.stop_waiting();
    gateway_.messaging.forget(*this);
    gateway_.state.peers.erase(id);
  }

  std::optional<std::string> answer(const std::vector<Args>& requests) {
    if (!is_open()) return std::nullopt;
    RequestBatch batch = batch_of(requests);
    ByteQueue output;
    ++gateway_.busy_connections;
    while (!batch.done() && !closing && !gateway_.member.is_dead()) {
      woken_ = false;
      executor_.answer_next(batch, output);
      gateway_.bus.flush();
      if (blocked && !is_open()) break;
      if (blocked) rest();
    }
    executor_.stop_waiting();
    gateway_.messaging.subscribing.end_burst(*this);
    --gateway_.busy_connections;
    if (!batch.done() || hung_up_ || gateway_.member.is_dead()) return std::nullopt;
    return std::string(output.view());
  }

  void close_by_client() {
    hung_up_ = true;
    wake();
  }
  [[nodiscard]] bool is_open() const {
    return !closing && !hung_up_ && !gateway_.draining && !gateway_.member.is_dead();
  }

  [[nodiscard]] Transport transport() const override { return {}; }
  [[nodiscard]] bool has_hung_up() const override { return hung_up_; }
  void push(std::string_view unmarked) override { push_raw("*" + std::string(unmarked)); }
  void push_raw(std::string_view bytes) override {
    if (is_open()) pushed.emplace_back(bytes);
  }
  void wake() override {
    woken_ = true;
    stirring_.notify_all();
  }
  void abort() override { hang_up(); }

  Args pushed;

 private:
  static RequestBatch batch_of(const std::vector<Args>& requests) {
    RequestBatch batch;
    for (const Args& args : requests) {
      const size_t first = batch.words.size();
      batch.words.insert(batch.words.end(), args.begin(), args.end());
      const Command* command = CommandTable::instance().find(std::span(batch.words).subspan(first));
      batch.requests.push_back({command, first, args.size()});
    }
    return batch;
  }

  void rest() {
    if (!woken_) ++probes_["blocked wait"];
    const auto is_woken = [this] { return woken_; };
    if (const std::optional<Micros> deadline = executor_.deadline()) {
      stirring_.wait_for(*deadline - gateway_.state.scheduler.now(), is_woken);
    } else {
      stirring_.wait(is_woken);
    }
  }

  CommandLayer& gateway_;
  Probes& probes_;
  Executor executor_;
  Condition stirring_;
  bool woken_ = false;
  bool hung_up_ = false;
};

SimService::SimService(const SimOptions& options, Probes& counts)
    : probes(counts),
      cluster_(options),
      board_{cluster_, probes},
      wanted_gateways_(2 + simulation().below(2)) {
  // A threshold this low has commands timed by the scheduler's clock.
  settings.monitoring.slow_micros = 9000;
}

SimService::~SimService() = default;

void SimService::run(const std::function<void()>& main) {
  simulation().run(
      [&] {
        FiberGroup supervisors(simulation());
        for (size_t i = 0; i < wanted_gateways_; ++i) supervisors.spawn([this] { supervise(); });
        while (serving_.size() < wanted_gateways_) simulation().sleep(kServiceTick);
        main();
        for (const std::string& problem : any_gateway().member.client().check().problems) {
          ADD_FAILURE() << problem;
        }
        ending_ = true;
        supervisors.join();
      },
      std::chrono::seconds(9));  // less than any client waits for another
  for (ManagedGateway& member : cluster_.gateways) {
    if (member.has_client()) add_probes(probes, member.client().stats());
  }
}

void SimService::supervise() try {
  while (!ending_) {
    ManagedGateway& member = cluster_.add_gateway();
    if (chaos_) chaos_->watch(member);
    if (member.start()) {
      CommandLayer& gateway =
          *gateways_.emplace_back(std::make_unique<CommandLayer>(board_, member, settings));
      if (gateway.start()) serve(gateway);
      gateway.stop();
    }
    EXPECT_TRUE(member.disturbed || !member.is_dead()) << "a healthy gateway was given up";
    if (!ending_) dawdle();
  }
} catch (const std::exception& error) {
  ADD_FAILURE() << "a gateway failed: " << error.what();
}

void SimService::serve(CommandLayer& gateway) {
  const ManagedGateway& member = gateway.member;
  serving_.push_back(&gateway);
  Micros rechecked = simulation().now();
  // A gateway that has lost a node may die of it much later, so healing replaces it.
  while (!ending_ && !member.is_dead() && !(healing_ && member.disturbed)) {
    if (chaos_ && !healing_ && simulation().one_in(400)) {
      ++probes["gateway restart"];
      break;
    }
    if (chaos_ && simulation().now() - rechecked >= kRecheckInterval) {
      rechecked = simulation().now();
      gateway.messaging.housekeep();
    }
    simulation().sleep(kServiceTick);
  }
  std::erase(serving_, &gateway);
}

CommandLayer& SimService::any_gateway() {
  while (serving_.empty()) simulation().sleep(kServiceTick);
  return *serving_[simulation().below(serving_.size())];
}

void SimService::begin_faults() {
  chaos_.emplace(cluster_, probes, 1 + static_cast<uint32_t>(simulation().below(6)));
  for (CommandLayer* gateway : serving_) chaos_->watch(gateway->member);
  board_.cuts_links = simulation().one_in(2);
}

void SimService::heal() {
  if (!chaos_) return;
  chaos_->end();
  board_.cuts_links = false;
  healing_ = true;
  const auto is_sound = [](const CommandLayer* gateway) { return !gateway->member.disturbed; };
  expect_soon("every gateway serves", [&] {
    return serving_.size() == wanted_gateways_ && std::ranges::all_of(serving_, is_sound);
  });
  cluster_.await_health();
}

bool SimService::expect_soon(const char* what, const std::function<bool()>& holds) {
  for (const Micros end = simulation().now() + kPatience; !holds();
       simulation().sleep(kServiceTick / 4)) {
    if (simulation().now() < end) continue;
    ADD_FAILURE() << "waited in vain until " << what;
    return false;
  }
  return true;
}

void SimService::dawdle() {
  simulation().sleep(Micros(simulation().below(simulation().one_in(6) ? 3000 : 50)));
}

SimClient::SimClient(SimService& service) : service_(service) {}

SimClient::~SimClient() = default;

std::optional<Args> SimClient::pipeline(const std::vector<Args>& requests) {
  if (!connection_) {
    connection_ = std::make_unique<SimConnection>(service_.any_gateway(), service_.probes);
  }
  Simulation& simulation = service_.simulation();
  simulation.sleep(Micros(1 + simulation.below(20)));
  const std::optional<std::string> bytes = connection_->answer(requests);
  const std::string line = "client " + std::to_string(connection_->id) + ": " +
                           requests.back().front() + " -> " + bytes.value_or("lost");
  service_.digest_ = service_.digest_ * 31 + std::hash<std::string>()(line) +
                     static_cast<uint64_t>(simulation.now().count());
  trace(simulation, printable(line));
  if (!bytes) {
    connection_.reset();
    return std::nullopt;
  }
  Args replies = elements_of("*\r\n" + *bytes);
  for (const std::string& reply : replies) {
    if (!reply.starts_with('-') || reply.starts_with("-NOSCRIPT")) continue;
    ADD_FAILURE() << "a live gateway answered " << reply;
    return std::nullopt;
  }
  return replies;
}

std::optional<std::string> SimClient::call(const std::vector<Args>& requests) {
  const std::optional<Args> replies = pipeline(requests);
  return replies ? std::optional(replies->back()) : std::nullopt;
}

std::string SimClient::insist(const std::vector<Args>& requests) {
  for (;; service_.dawdle()) {
    if (std::optional<std::string> reply = call(requests)) return *reply;
  }
}

void SimClient::hang_up() {
  if (connection_) connection_->close_by_client();
}

bool SimClient::is_connected() const {
  return connection_ && connection_->is_open();
}

Args SimClient::pushes() const {
  return connection_ ? connection_->pushed : Args();
}

std::vector<Args> in_block(std::vector<Args> requests) {
  requests.insert(requests.begin(), {"MULTI"});
  requests.push_back({"EXEC"});
  return requests;
}

std::vector<int64_t> numbers_in(std::string_view reply) {
  std::vector<int64_t> numbers;
  for (const std::string& element : elements_of(reply)) {
    if (element.starts_with(':')) {
      numbers.push_back(integer_of(element));
    } else {
      numbers.push_back(element == kSimNil ? 0 : std::stoll(text_of(element)));
    }
  }
  return numbers;
}

SimOptions hostile_options(uint64_t seed) {
  // The options already vary with the seed's remainders by 2 and 3.
  return SimOptions::hostile(seed, 1 + static_cast<uint32_t>(seed % 5 + 1) / 2);
}

}  // namespace fusee::test

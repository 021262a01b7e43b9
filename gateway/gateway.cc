#include "gateway/gateway.h"

#include <fmt/core.h>

#include <cstdlib>
#include <memory>

#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "gateway/config/process_settings.h"
#include "gateway/config/shared_settings.h"
#include "gateway/monitoring/counters.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/net/server.h"
#include "gateway/persistence/persistence.h"
#include "gateway/scripting/scripting.h"
#include "gateway/security/access_control.h"

namespace fusee {
namespace {

std::string make_run_id() {
  return fmt::format("{:016x}{:016x}{:08x}", random_word(), random_word(), random_word() >> 32);
}

// A signal lets a join that is under way end, so that the seat can be given back, but it does not
// wait for a master that is not there.
std::unique_ptr<Session> join(EventLoop& loop, const GatewayOptions& options, const Team& team,
                              StopSignal& stop) {
  static constexpr Micros kGrace = std::chrono::seconds(1);
  const auto joining = std::make_shared<bool>(true);
  loop.spawn([&loop, &team, &stop, joining, is_job = options.job.has_value()] {
    stop.wait();
    loop.sleep(kGrace);
    if (!*joining) return;
    log_info("Stopped before joining the cluster");
    std::_Exit(is_job || team.has_failed() ? 1 : 0);
  });
  std::unique_ptr<Session> session;
  run_finally([&] { session = std::make_unique<Session>(loop, options.session); },
              [&] { *joining = false; });
  return session;
}

// Leaving waits for a pause to end, which it may never do. The seat is then recovered later.
void limit_shutdown(EventLoop& loop, StopSignal& stop) {
  static constexpr Micros kLimit = std::chrono::seconds(30);
  loop.spawn([&loop, &stop] {
    stop.wait();
    loop.sleep(kLimit);
    log_warning("Exiting without leaving the cluster, which is paused or out of reach");
    std::_Exit(1);
  });
}

// Where recording a read is a plain store, it is done whatever the policy, for OBJECT IDLETIME.
void apply_cache_policy(GatewayState& gateway, bool for_job) {
  CachePolicy policy = gateway.settings.cache;
  policy.always_records_reads = !gateway.client.suspends();
  if (for_job) {
    // A load must not make room for itself. Frequencies are recorded only under their own policy.
    policy.max_bytes = 0;
    if (policy.evict != CachePolicy::Evict::least_frequent) policy.evict = {};
  }
  gateway.client.set_cache_policy(policy);
}

// Each part registers with the bus before it starts, and outlasts it.
void serve(GatewayState& gateway, EventLoop& loop, const GatewayOptions& options,
           Listeners listeners, const DeclaredUsers& users, StopSignal& stop) {
  SharedSettings shared_settings(gateway);
  gateway.shared_settings = &shared_settings;
  apply_cache_policy(gateway, options.job.has_value());
  shared_settings.watch([&] { apply_cache_policy(gateway, options.job.has_value()); });
  Messaging messaging(gateway);
  gateway.messaging = &messaging;
  Scripting scripting(gateway);
  gateway.scripting = &scripting;
  Persistence persistence(gateway, loop, stop, options.up_dir);
  gateway.persistence = &persistence;
  AccessControl access(gateway);
  gateway.access = &access;
  Monitoring monitoring(gateway);
  gateway.monitoring = &monitoring;
  offer_counters_to_team(gateway);
  Server server(gateway, loop, std::move(listeners));
  const auto run = [&] {
    gateway.bus.start();
    shared_settings.start();
    messaging.start();
    persistence.start(/*serving=*/!options.job);
    if (options.job) return run_file_job(*options.job, gateway, loop, stop);
    access.store.start(users);
    // `fusee up` cannot ping a gateway that has no plain port.
    if (options.up_number && gateway.settings.port == 0 && gateway.thread == 0) {
      replace_file(fmt::format("{}/gateway-{}.address", options.up_dir, *options.up_number),
                   options.session.label, false);
    }
    server.run(stop);
  };
  // Until the session has left, the sweep may still find keys to announce.
  const auto leave = [&] {
    persistence.stop();
    shared_settings.stop();
    access.store.stop();
    gateway.bus.announce_leave();
    run_finally([&] { gateway.session->leave(); }, [&] { gateway.bus.stop(); });
  };
  // If leaving fails too, the nodes on shm may kill this process before main() has the error.
  const auto run_and_report = [&] {
    try {
      run();
    } catch (const DataLost& error) {
      log_warning(error.what());
      throw;
    }
  };
  run_finally(run_and_report, leave);
}

// What the threads of the process start from.
struct Launch {
  GatewayOptions options;
  DeclaredUsers users;
  std::string run_id = make_run_id();
  Team team{options.job ? 1 : options.threads};
};

// `fusee status` lists the other threads under this name too.
std::string name_of(const Settings& settings) {
  const uint64_t port = settings.port != 0 ? settings.port : settings.tls.port;
  return port != 0 ? fmt::format("port {}", port) : printable(settings.unix_socket);
}

Listeners open_entrances(EventLoop& loop, GatewayOptions& options, size_t thread) {
  Listeners listeners;
  if (options.job) return listeners;
  if (thread == 0) {
    listeners = open_listeners(loop, options.settings);
    options.session.label = listeners.names.front();
  } else {
    if (options.settings.tls.port != 0) listeners.tls.emplace(options.settings.tls);
    options.session.label = fmt::format("{}, thread {}", name_of(options.settings), thread);
  }
  return listeners;
}

void run_thread(Launch& launch, size_t thread) {
  GatewayOptions options = launch.options;
  if (options.bus.bind.port != 0) options.bus.bind.port += static_cast<uint16_t>(thread);
  EventLoop loop;
  StopSignal stop(loop);
  loop.run([&] {
    launch.team.share_stop(thread, loop, stop);
    // A busy port is reported before the cluster is bothered. Early clients wait in the backlog.
    Listeners listeners = open_entrances(loop, options, thread);
    Listener bus_listener(loop, options.bus.bind);
    options.session.address = advertised_address(options.bus, bus_listener);
    if (thread != 0 && !launch.team.await_first_serving(thread, loop)) return;
    const std::unique_ptr<Session> session = join(loop, options, launch.team, stop);
    Bus bus(loop, *session, std::move(bus_listener), options.session.secret);
    GatewayState gateway{.scheduler = loop,
                         .session = session.get(),
                         .client = session->client(),
                         .bus = bus,
                         .settings = options.settings,
                         .config_file = options.config_file,
                         .run_id = launch.run_id,
                         .team = &launch.team,
                         .thread = thread,
                         .threads = launch.team.size()};
    limit_shutdown(loop, stop);
    serve(gateway, loop, options, std::move(listeners), launch.users, stop);
  });
}

}  // namespace

void run_gateway(GatewayOptions options) {
  if (options.job && !prepare_file_job(*options.job, options.settings, options.up_dir)) return;
  if (options.bus.bind.port + options.threads > UINT16_MAX + 1) {
    throw std::invalid_argument("--bus-port must leave every thread a port up to 65535");
  }
  apply_to_process(options.settings, options.threads);
  if (!options.job) make_room_for_siblings(options.settings, options.up_number.value_or(0));
  // Nothing that this gateway holds is worth saving, and its clients can turn to another.
  options.session.on_broken = [](const std::string& reason) {
    log_warning("Exiting, as this gateway can no longer serve: " + reason);
    std::_Exit(1);
  };
  Launch launch{options,
                options.job ? DeclaredUsers() : users_of_settings(options.settings.security)};
  launch.team.run([&](size_t thread) { run_thread(launch, thread); });
  if (!options.job) log_info("Left the cluster");
}

}  // namespace fusee

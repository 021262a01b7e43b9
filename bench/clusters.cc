#include "bench/clusters.h"

#include <sys/mman.h>
#include <unistd.h>

#include <deque>
#include <optional>
#include <thread>

#include "bench/driver.h"
#include "fuseecore/cluster/session.h"
#include "fuseecore/fabric/shared_memory.h"
#include "fuseecore/fabric/sim_fabric.h"
#include "fuseecore/pool/ring.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/sync.h"
#include "memnode/block_service.h"

namespace fusee::bench {
namespace {

// Far more than a simulated run fills. At the usual size, 128 caches would take a gigabyte.
constexpr uint32_t kSimulatedCacheEntries = 1U << 16;

Tuning tuning_for(const Experiment& experiment) {
  if (!experiment.cache) return {.cache_entries = 0};
  return experiment.nodes == 0 ? Tuning{} : Tuning{.cache_entries = kSimulatedCacheEntries};
}

// Spares a new client the page faults that one which has run for a while has behind it.
void map_used_pages(const Fabric& fabric) {
  const auto page_bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  for (const Mapping& memory : fabric.mappings()) {
    if (memory.base == nullptr) continue;
    std::vector<unsigned char> resident((memory.bytes + page_bytes - 1) / page_bytes);
    if (mincore(memory.base, memory.bytes, resident.data()) != 0) throw_system_error("mincore");
    const volatile std::byte* bytes = memory.base;
    for (size_t page = 0; page < resident.size(); ++page) {
      if ((resident[page] & 1) != 0) [[maybe_unused]]
        const std::byte touched = bytes[page * page_bytes];
    }
  }
}

void as_member(EventLoop& loop, Stage& stage, const std::function<void(const Actor&)>& part) {
  const Experiment& experiment = stage.experiment();
  std::optional<CountingFabric> counter;
  Session session(loop, {.master = MasterAddresses::parse(experiment.master),
                         .secret = read_secret_file(experiment.secret_file),
                         .label = "fusee-bench",
                         .tuning = tuning_for(experiment),
                         .wrap_fabric = [&](Fabric& inner) -> Fabric& {
                           return counter.emplace(loop, inner);
                         }});
  const Actor actor{loop, session.client(), counter.value(), session.member_id(),
                    [] { return std::chrono::steady_clock::now().time_since_epoch(); }};
  run_finally([&] { part(actor); }, [&] { session.leave(); });
}

void run_client(Stage& stage, bool guest) {
  EventLoop loop;
  loop.run([&] {
    if (!guest) {
      return as_member(loop, stage, [&](const Actor& actor) {
        map_used_pages(actor.fabric);
        play(stage, actor);
      });
    }
    const Micros start = stage.await_start(loop, 0);
    const Micros third = Micros(std::chrono::milliseconds(stage.experiment().measured_ms)) / 3;
    loop.sleep(start + third - loop.now());
    as_member(loop, stage,
              [&](const Actor& actor) { play_guest(stage, actor, start, start + 2 * third); });
  });
}

// Memory nodes with no master, and so with no failures.
class ModelCluster {
 public:
  explicit ModelCluster(const Experiment& experiment) {
    constexpr uint64_t kNodeBytes = uint64_t{1} << 30;
    std::vector<RingNode> ring(experiment.nodes, {.bytes = kNodeBytes});
    for (size_t node = 0; node < ring.size(); ++node) ring[node].id = static_cast<NodeId>(node);
    map_ = place_regions(Geometry::for_node_size(kNodeBytes, experiment.replicas, kSeed), ring);
    for (const RingNode& node : ring) {
      const Mapping memory = memories_.emplace_back(SharedMemory::create(kNodeBytes)).mapping();
      BlockService& service = services_.emplace_back(node.id, map_, memory, SharedMemory::wipe);
      nodes_.push_back({memory, [&service](uint64_t request, uint64_t argument) {
                          return service.call(request, argument);
                        }});
    }
  }

  Tallies run(const Experiment& experiment) {
    Stage stage(experiment);
    std::vector<SimHost> hosts((experiment.clients + kClientsPerHost - 1) / kClientsPerHost);
    simulation_.run([&] {
      FiberGroup clients(simulation_);
      for (uint16_t seat = 0; seat < experiment.clients; ++seat) {
        clients.spawn([&, seat] {
          stage.guard([&] { take_seat(stage, Seat{seat}, hosts[seat / kClientsPerHost]); });
        });
      }
      clients.join();
    });
    return stage.results();
  }

 private:
  static constexpr uint64_t kSeed = 1;

  void take_seat(Stage& stage, Seat seat, SimHost& host) {
    SimFabric fabric(simulation_, nodes_, {});
    fabric.set_costs({}, host);
    CountingFabric counter(simulation_, fabric);
    Client client(simulation_, counter, map_, seat, tuning_for(stage.experiment()));
    const Actor actor{simulation_,
                      client,
                      counter,
                      static_cast<uint64_t>(seat),
                      [this] { return simulation_.now(); },
                      [&] { fabric.charge_operation(); }};
    client.start();
    run_finally([&] { play(stage, actor); }, [&] { client.stop(); });
  }

  PoolMap map_;
  std::deque<SharedMemory> memories_;
  std::deque<BlockService> services_;
  std::vector<SimNode> nodes_;
  Simulation simulation_{kSeed};
};

}  // namespace

Tallies run_on_cluster(const Experiment& experiment) {
  Stage stage(experiment);
  std::vector<std::jthread> threads;
  for (uint32_t number = 0; number < experiment.clients + experiment.guests; ++number) {
    const bool guest = number >= experiment.clients;
    threads.emplace_back([&stage, guest] { stage.guard([&] { run_client(stage, guest); }); });
  }
  threads.clear();
  return stage.results();
}

Tallies run_simulated(const Experiment& experiment) {
  ModelCluster cluster(experiment);
  Tallies none = cluster.run({.kind = Experiment::Kind::load, .keys = experiment.keys});
  return experiment.kind == Experiment::Kind::load ? none : cluster.run(experiment);
}

}  // namespace fusee::bench

#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gateway/config/settings.h"
#include "tests/core/chaos.h"
#include "tests/gateway/redis_client.h"
#include "tests/gateway/simulation_test/sim_network.h"

namespace fusee::test {

struct CommandLayer;
class SimConnection;

// Two or three gateways with the real command layer on a simulated cluster. One that dies is
// replaced. All but the constructor and run() need a fiber.
class SimService {
 public:
  SimService(const SimOptions& options, Probes& counts);
  SimService(const SimService&) = delete;
  SimService& operator=(const SimService&) = delete;
  ~SimService();

  // Runs `main` once all gateways serve, and then audits the pool.
  void run(const std::function<void()>& main);

  // Chaos strikes, the bus loses links, and gateways are restarted. Only from now on do waiters
  // look again without being woken.
  void begin_faults();
  // Ends the faults, and returns once every open outcome is settled.
  void heal();

  // Fails the test unless `holds` comes true in a time that no fault explains.
  bool expect_soon(const char* what, const std::function<bool()>& holds);
  // Sleeps for a short while, or now and then for about a lease.
  void dawdle();

  [[nodiscard]] Simulation& simulation() { return cluster_.simulation; }
  // Of every reply so far, and its time.
  [[nodiscard]] uint64_t digest() const { return digest_; }

  Probes& probes;
  Settings settings;  // of each gateway that starts

 private:
  friend class SimClient;

  void supervise();
  void serve(CommandLayer& gateway);
  [[nodiscard]] CommandLayer& any_gateway();

  ManagedCluster cluster_;
  Switchboard board_;
  std::optional<Chaos> chaos_;
  const size_t wanted_gateways_;
  std::vector<std::unique_ptr<CommandLayer>> gateways_;
  std::vector<CommandLayer*> serving_;
  bool healing_ = false;
  bool ending_ = false;
  uint64_t digest_ = 0;
};

// A Redis client that connects to any gateway, and to another after it has lost its connection.
class SimClient {
 public:
  explicit SimClient(SimService& service);
  SimClient(const SimClient&) = delete;
  SimClient& operator=(const SimClient&) = delete;
  ~SimClient();

  // Raw replies. Nothing if the connection was lost, when any of the requests may have run. An
  // error other than NOSCRIPT fails the test.
  std::optional<Args> pipeline(const std::vector<Args>& requests);
  // The last reply.
  std::optional<std::string> call(const std::vector<Args>& requests);
  // The same, for requests that may be repeated until they are answered.
  std::string insist(const std::vector<Args>& requests);

  // Any fiber may call these.
  void hang_up();
  [[nodiscard]] bool is_connected() const;
  // What the present connection was sent unasked, as raw arrays.
  [[nodiscard]] Args pushes() const;

 private:
  SimService& service_;
  std::unique_ptr<SimConnection> connection_;
};

inline constexpr std::string_view kSimNil = "$-1\r\n";
inline constexpr std::string_view kSimNilArray = "*-1\r\n";

// Between MULTI and EXEC.
std::vector<Args> in_block(std::vector<Args> requests);
// The numbers in an array of strings or integers. Nil is zero.
std::vector<int64_t> numbers_in(std::string_view reply);
// With one to three replicas, by seed.
SimOptions hostile_options(uint64_t seed);

}  // namespace fusee::test

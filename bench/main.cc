// Runs one of the paper's experiments for scripts/bench-paper, and prints lines of JSON.
#include <getopt.h>

#include <array>
#include <charconv>
#include <iostream>
#include <stdexcept>

#include "bench/clusters.h"
#include "fuseecore/fabric/sim_costs.h"
#include "fuseecore/pool/pool_map.h"
#include "fuseecore/runtime/log.h"

namespace fusee::bench {
namespace {

constexpr std::string_view kBenchUsage = R"(Usage: fusee-bench load|latency|ycsb CLUSTER [flags]
       fusee-bench model

CLUSTER is a running one, whose database 0 it writes to, or a simulated one:
  --master HOST:PORT --secret-file FILE
  --nodes N [--replicas N]

  all      --keys N  --no-cache
  latency  --repeats N
  ycsb     --workloads LETTERS  --clients N  --guests N  --depth N  --warm-keys N
           --lead-in-ms N  --measured-ms N  --slices N
)";

struct NumberFlag {
  const char* name;
  uint32_t Experiment::*field;
  uint32_t least;
  uint32_t most;
};

constexpr std::array<NumberFlag, 11> kNumberFlags{{
    {"keys", &Experiment::keys, 1, 10'000'000},
    {"repeats", &Experiment::repeats, 1, 10'000'000},
    {"clients", &Experiment::clients, 1, 256},
    {"guests", &Experiment::guests, 0, 128},
    {"depth", &Experiment::depth, 1, 1024},
    {"warm-keys", &Experiment::warm_keys, 0, 10'000'000},
    {"lead-in-ms", &Experiment::lead_in_ms, 0, 60'000},
    {"measured-ms", &Experiment::measured_ms, 1, 60'000},
    {"slices", &Experiment::slices, 1, 10'000},
    {"nodes", &Experiment::nodes, 1, 16},
    {"replicas", &Experiment::replicas, 1, kMaxReplicas},
}};

void require_that(bool holds, std::string_view complaint) {
  if (!holds) throw std::invalid_argument(std::string(complaint));
}

uint32_t parse_flag(const NumberFlag& flag, std::string_view text) {
  uint32_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  require_that(
      error == std::errc{} && end == text.end() && number >= flag.least && number <= flag.most,
      std::string("--") + flag.name + " must be between " + std::to_string(flag.least) + " and " +
          std::to_string(flag.most));
  return number;
}

Experiment parse_flags(int argc, char** argv) {
  std::vector<option> flags;
  flags.reserve(kNumberFlags.size());
  for (const NumberFlag& flag : kNumberFlags) {
    flags.push_back({flag.name, required_argument, nullptr, 'n'});
  }
  flags.insert(flags.end(), {{"master", required_argument, nullptr, 'm'},
                             {"secret-file", required_argument, nullptr, 's'},
                             {"workloads", required_argument, nullptr, 'w'},
                             {"no-cache", no_argument, nullptr, 'c'},
                             {}});
  Experiment experiment;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread so far.
  for (int index = 0, code = 0; (code = getopt_long(argc, argv, "", flags.data(), &index)) != -1;) {
    require_that(code != '?', "see --help");
    if (code == 'm') experiment.master = optarg;
    if (code == 's') experiment.secret_file = optarg;
    if (code == 'w') experiment.workloads = optarg;
    if (code == 'c') experiment.cache = false;
    if (code == 'n') {
      const NumberFlag& flag = kNumberFlags.at(static_cast<size_t>(index));
      experiment.*flag.field = parse_flag(flag, optarg);
    }
  }
  const std::string_view kind = optind + 1 == argc ? argv[optind] : "";
  require_that(kind == "load" || kind == "latency" || kind == "ycsb",
               "name one experiment: load, latency or ycsb");
  if (kind == "latency") experiment.kind = Experiment::Kind::latency;
  if (kind == "ycsb") experiment.kind = Experiment::Kind::ycsb;
  return experiment;
}

void check_experiment(const Experiment& experiment) {
  const bool simulated = experiment.nodes != 0;
  require_that(
      simulated == experiment.master.empty() && simulated == experiment.secret_file.empty(),
      "give either --master and --secret-file, or --nodes");
  require_that(!simulated || experiment.replicas <= experiment.nodes,
               "--replicas can be at most --nodes");
  require_that(!experiment.workloads.empty() &&
                   experiment.workloads.find_first_not_of("ABCD") == std::string::npos,
               "--workloads takes the letters A to D");
  require_that(
      experiment.kind == Experiment::Kind::ycsb || experiment.clients + experiment.guests == 1,
      "only ycsb has several clients");
  require_that(experiment.guests == 0 || (!simulated && experiment.workloads.size() == 1),
               "--guests needs a running cluster and a single workload");
}

float percentile(std::vector<float>& values, size_t percent) {
  if (values.empty()) return 0;
  const auto place = values.begin() + static_cast<ptrdiff_t>(values.size() * percent / 100);
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

template <typename Number>
void print_field(const char* name, Number number, const char* before = ", ") {
  std::cout << before << '"' << name << "\": " << number;
}

void print_tally(Tally& tally) {
  std::cout << R"({"name": ")" << tally.name << '"';
  print_field("operations", tally.latencies_us.size());
  print_field("median_us", percentile(tally.latencies_us, 50));
  print_field("p99_us", percentile(tally.latencies_us, 99));
  print_field("conflicts", tally.conflicts);
  print_field("splits", tally.splits);
  print_field("round_trips", tally.verbs.round_trips);
  print_field("reads", tally.verbs.reads);
  print_field("writes", tally.verbs.writes);
  print_field("atomics", tally.verbs.atomics);
  print_field("calls", tally.verbs.calls);
  print_field("bytes", tally.verbs.bytes);
  print_field("background", tally.verbs.background);
  std::cout << R"(, "slices": [)";
  const char* before = "";
  for (const uint64_t count : tally.slices) std::cout << std::exchange(before, ", ") << count;
  std::cout << "]}\n";
}

void print_model() {
  const SimCosts costs;
  print_field("latency_ns", costs.latency.count(), "{");
  print_field("link_gbps", costs.link_gbps);
  print_field("header_bytes", costs.header_bytes);
  print_field("verb_ns", costs.verb.count());
  print_field("atomic_ns", costs.atomic.count());
  print_field("call_ns", costs.call.count());
  print_field("operation_ns", costs.operation.count());
  print_field("clients_per_host", kClientsPerHost);
  std::cout << "}\n";
}

void run_bench(int argc, char** argv) {
  const std::string_view only_word = argc == 2 ? argv[1] : "";
  if (only_word == "model") return print_model();
  if (only_word == "--help") {
    std::cout << kBenchUsage;
    return;
  }
  const Experiment experiment = parse_flags(argc, argv);
  check_experiment(experiment);
  start_logging("bench");
  Tallies tallies = experiment.nodes != 0 ? run_simulated(experiment) : run_on_cluster(experiment);
  for (Tally& tally : tallies) print_tally(tally);
}

}  // namespace
}  // namespace fusee::bench

int main(int argc, char** argv) try {
  fusee::bench::run_bench(argc, argv);
  return 0;
} catch (const std::exception& error) {
  std::cerr << "fusee-bench: " << error.what() << '\n';
  return 1;
}

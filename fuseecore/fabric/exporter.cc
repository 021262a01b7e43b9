#include "fuseecore/fabric/exporter.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <map>
#include <set>
#include <vector>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/fabric/rdma/ports.h"
#include "fuseecore/fabric/rdma/rdma_exporter.h"
#include "fuseecore/runtime/child_process.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/watcher.h"

namespace fusee {
namespace {

constexpr Micros kKillLimit = std::chrono::seconds(10);
constexpr Micros kKillPoll = std::chrono::milliseconds(1);

bool has_event(int descriptor, short event) {
  pollfd query{.fd = descriptor, .events = event};
  return poll(&query, 1, 0) > 0;
}

// For a process that has been killed, and so gains no thread. Its end can lie far ahead, since the
// kernel first unmaps every page of the pool that it has touched.
bool has_lost_its_mappings(pid_t pid) try {
  namespace fs = std::filesystem;
  if (fs::read_symlink("/proc/self") != std::to_string(getpid())) return false;
  const fs::path threads = fmt::format("/proc/{}/task", pid);
  // Counted first, because a listing can skip threads while others end.
  const uintmax_t count = fs::hard_link_count(threads) - 2;
  std::set<fs::path> without_memory;
  for (const fs::directory_entry& thread : fs::directory_iterator(threads)) {
    if (!read_file(thread.path() / "statm", 256).value_or("0 ").starts_with("0 ")) return false;
    without_memory.insert(thread.path());
  }
  return count > 0 && without_memory.size() >= count;
} catch (const std::system_error&) {
  return false;
}

class TcpExporter final : public Exporter {
 public:
  TcpExporter(EventLoop& loop, ExportOptions options) : loop_(loop), options_(std::move(options)) {}

  Entrance listen() override { return listen_on_tcp(loop_, options_); }

  // The link is the only access.
  void attach(Socket& /*link*/, uint64_t /*member*/) override {}
  bool detach(uint64_t /*member*/) override { return true; }

 private:
  EventLoop& loop_;
  ExportOptions options_;
};

// A mapping cannot be taken back and outlasts its link, so this remembers each process that got
// one for as long as it lives, and detaches by killing it.
class ShmExporter final : public Exporter {
 public:
  ShmExporter(EventLoop& loop, const SharedMemory& memory) : loop_(loop), memory_(memory) {}

  Entrance listen() override {
    const std::string name = fmt::format("fusee-{:016x}", random_word());
    return {Listener::on_this_host(loop_, name), "@" + name};
  }

  void attach(Socket& link, uint64_t member) override {
    std::erase_if(holders_,
                  [](const auto& entry) { return has_event(entry.second.process.get(), POLLIN); });
    ucred peer{};
    socklen_t length = sizeof(peer);
    getsockopt(link.descriptor(), SOL_SOCKET, SO_PEERCRED, &peer, &length);
    Descriptor process = open_process(peer.pid);
    // While the link is open its process lives, so the pid has not passed to another.
    if (!process || !signal_process(process, 0) || has_event(link.descriptor(), POLLRDHUP)) {
      throw std::runtime_error(
          "shm needs gateways that this node may signal: the same user and PID namespace");
    }
    Holder& holder = holders_[peer.pid];
    holder.process = std::move(process);
    holder.members.insert(member);
    memory_.send(link);
  }

  bool detach(uint64_t member) override {
    std::map<pid_t, Descriptor> killed;
    for (const auto& [pid, holder] : holders_) {
      if (!holder.members.contains(member)) continue;
      signal_process(holder.process, SIGKILL);
      // A copy, because the table may change while this fiber waits.
      killed.emplace(pid, dup(holder.process.get()));
    }
    const Micros end = loop_.now() + kKillLimit;
    return std::ranges::all_of(killed, [&](const auto& victim) {
      const auto& [pid, process] = victim;
      // Should the pid have passed to another process, this one has ended anyway.
      while (process && loop_.now() < end) {
        if (wait_readable(loop_, process.get(), loop_.now() + kKillPoll)) return true;
        if (has_lost_its_mappings(pid)) return true;
      }
      return false;
    });
  }

 private:
  struct Holder {
    Descriptor process;
    std::set<uint64_t> members;
  };

  EventLoop& loop_;
  const SharedMemory& memory_;
  std::map<pid_t, Holder> holders_;
};

}  // namespace

Exporter::Entrance listen_on_tcp(EventLoop& loop, const ExportOptions& options) {
  Listener listener(loop, options.bind);
  Endpoint address = listener.local();
  if (!options.advertise.empty()) address.host = options.advertise;
  if (address.host == "0.0.0.0" || address.host == "::") {
    throw std::invalid_argument("gateways cannot connect to " + address.host +
                                "; name this host with --advertise");
  }
  return {std::move(listener), Endpoint::parse(address.to_string()).to_string()};
}

std::unique_ptr<Exporter> make_exporter(EventLoop& loop, const ExportOptions& options,
                                        const SharedMemory& memory) {
  if (options.fabric == FabricKind::rdma) return make_rdma_exporter(loop, options, memory);
  check_rdma_choice(options.fabric, options.rdma);
  if (options.fabric == FabricKind::shm) return std::make_unique<ShmExporter>(loop, memory);
  return std::make_unique<TcpExporter>(loop, options);
}

}  // namespace fusee

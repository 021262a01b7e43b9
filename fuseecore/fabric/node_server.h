#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "fuseecore/cluster/peer_server.h"
#include "fuseecore/fabric/exporter.h"
#include "fuseecore/fabric/frames.h"

namespace fusee {

// The node's side of every fabric: it serves links, executing raw verbs and passing calls on.
class NodeServer {
 public:
  using CallHandler = std::function<uint64_t(uint64_t request, uint64_t argument)>;

  // Listens at once, but turns links away until open(). Throws if it cannot listen.
  NodeServer(EventLoop& loop, const ExportOptions& options, std::string secret,
             const SharedMemory& memory);

  [[nodiscard]] const std::string& address() const { return address_; }
  void open(uint64_t cluster_id, NodeId self, CallHandler on_call);

  // Once this returns true, nothing that the member has sent or will send touches the memory.
  [[nodiscard]] bool revoke(uint64_t member);

  // Closes every link. Must precede the destructor.
  void stop() {
    peers_->stop();
    exporter_->stop();
  }

 private:
  [[nodiscard]] LinkVerdict judge(const LinkRequest& request) const;
  void serve(Socket& socket);
  void execute_frames(Socket& socket);
  size_t answer(Verb verb, char* into);
  void disconnect(uint64_t member);

  EventLoop& loop_;
  Mapping memory_;
  std::unique_ptr<Exporter> exporter_;
  std::string address_;
  uint64_t cluster_id_ = 0;
  NodeId self_{};
  CallHandler on_call_;
  std::map<uint64_t, Socket*> links_;  // by member
  std::set<uint64_t> revoked_;
  std::unique_ptr<PeerServer> peers_;
};

}  // namespace fusee

#include "master/cli/check.h"

#include <fmt/core.h>

#include <cstdlib>
#include <iostream>

#include "fuseecore/cluster/session.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"

namespace fusee {

int run_check(const TargetOptions& options, const RdmaChoice& rdma) {
  start_logging("check");
  const Target target(options);
  const View view = target.ask(AskStatus{}).view;
  if (std::ranges::any_of(view.map.regions, &std::vector<RegionReplica>::empty)) throw DataLost();

  const auto on_broken = [](const std::string& reason) {
    std::cerr << "fusee: the check was cut off: " << reason << '\n';
    std::_Exit(1);
  };
  AuditReport report;
  EventLoop loop;
  loop.run([&] {
    Session session(loop, {.master = target.master,
                           .secret = target.secret,
                           .label = "fusee check",
                           .rdma = rdma,
                           .on_broken = on_broken});
    run_finally([&] { report = session.client().check(); }, [&] { session.leave(); });
  });
  std::cout << fmt::format("Checked {} keys, {} subtables and {} objects: {}\n", report.keys,
                           report.subtables, report.objects,
                           report.problems.empty() ? "no problems." : "the pool is damaged.");
  for (const std::string& problem : report.problems)
    std::cout << "  ! " << printable(problem) << '\n';
  return report.problems.empty() ? 0 : 1;
}

}  // namespace fusee

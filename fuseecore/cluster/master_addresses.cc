#include "fuseecore/cluster/master_addresses.h"

#include <algorithm>
#include <memory>

#include "fuseecore/cluster/control.h"
#include "fuseecore/errors.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {
namespace {

// A new leader waits only one lease for its members.
constexpr Micros kProbePause = std::chrono::milliseconds(50);

// Shared with the probes, since one that hangs outlives the search.
struct LeaderSearch {
  std::string secret;
  Micros end;
  Condition changed;
  std::vector<std::string> answers;  // by master
  size_t refusals = 0;
  std::optional<Endpoint> leader;
};

void probe(EventLoop& loop, LeaderSearch& search, const Endpoint& master, std::string& answer) {
  for (; !search.leader && loop.now() < search.end; loop.sleep(kProbePause)) {
    try {
      MasterConnection(loop, master, search.secret, search.end - loop.now() + kProbePause)
          .ask<Status>(AskStatus{});
      search.leader = master;
      break;
    } catch (const Refused& error) {
      answer = error.what();
      ++search.refusals;
      break;
    } catch (const std::exception& error) {
      answer = error.what();
    }
  }
  search.changed.notify_all();
}

}  // namespace

MasterAddresses MasterAddresses::parse(std::string_view text) {
  MasterAddresses masters;
  for (size_t start = 0; start <= text.size();) {
    const size_t end = std::min(text.find(',', start), text.size());
    masters.all_.push_back(Endpoint::parse(text.substr(start, end - start)));
    start = end + 1;
  }
  if (masters.all_.size() > kMaxMasters) {
    throw std::invalid_argument("at most " + std::to_string(kMaxMasters) + " masters can be named");
  }
  return masters;
}

Endpoint MasterAddresses::find_leader(EventLoop& loop, std::string_view secret,
                                      Micros limit) const {
  if (all_.empty()) throw std::invalid_argument("no master is named");
  if (all_.size() == 1) return all_.front();

  const auto search = std::make_shared<LeaderSearch>(
      LeaderSearch{std::string(secret), loop.now() + limit, Condition(loop)});
  for (const Endpoint& master : all_) {
    search->answers.push_back("the master at " + master.to_string() + " did not answer");
  }
  for (size_t i = 0; i < all_.size(); ++i) {
    loop.spawn(
        [&loop, search, master = all_[i], i] { probe(loop, *search, master, search->answers[i]); });
  }
  const auto all_refuse = [&] { return search->refusals == all_.size(); };
  search->changed.wait_for(limit, [&] { return search->leader || all_refuse(); });
  if (const std::optional<Endpoint>& leader = search->leader) return *leader;
  if (all_refuse()) throw Refused(search->answers.front());
  std::string message = "no master leads";
  for (const std::string& answer : search->answers) message += "; " + answer;
  throw Unavailable(message);
}

}  // namespace fusee

#include "gateway/bus/bus.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "fuseecore/runtime/log.h"
#include "gateway/bus/mesh.h"

namespace fusee {
namespace {

constexpr Micros kBusAnswerLimit = std::chrono::seconds(10);
// A gateway that is stopped must not hold up another's exit for long.
constexpr Micros kLeaveAnswerLimit = std::chrono::seconds(2);
constexpr size_t kMaxSlowHandlers = 4096;

}  // namespace

struct Bus::Parts {
  struct Topic {
    Handler handler;
    bool slow = false;
    bool retired = false;
  };

  struct Question {
    BusNetwork::Links awaited;
    std::vector<Answer> answers;
    Condition changed;
  };

  Parts(Scheduler& own_scheduler, const NetworkMaker& make_network)
      : scheduler(own_scheduler),
        changed(scheduler),
        network(make_network({changed, std::bind_front(&Parts::receive, this),
                              std::bind_front(&Parts::report, this)})),
        slow_handlers(scheduler) {}

  void receive(GatewayId from, const std::shared_ptr<FrameLink>& link, const BusFrame& frame) {
    if (frame.kind == BusFrame::Kind::answer) return take_answer(from, frame);
    const auto topic = topics.find(frame.topic);
    if (topic == topics.end() || topic->second.retired) return answer(*link, frame.number, "");
    const Handler& handler = topic->second.handler;
    if (!topic->second.slow) return answer(*link, frame.number, handler(from, frame.bytes));
    if (slow_handlers.size() >= kMaxSlowHandlers) throw std::runtime_error("too many are waiting");
    slow_handlers.spawn(
        [&handler, from, link, number = frame.number, bytes = std::string(frame.bytes)] {
          try {
            answer(*link, number, handler(from, bytes));
          } catch (const std::exception& error) {
            log_warning(fmt::format("Cannot answer gateway {}: {}", from, error.what()));
            link->cut();
          }
        });
  }

  static void answer(FrameLink& link, uint64_t number, std::string_view bytes) {
    if (number != 0) link.send({.kind = BusFrame::Kind::answer, .number = number, .bytes = bytes});
  }

  void take_answer(GatewayId from, const BusFrame& frame) {
    const auto found = questions.find(frame.number);
    if (found == questions.end() || found->second->awaited.erase(from) == 0) return;
    found->second->answers.push_back({from, std::string(frame.bytes)});
    found->second->changed.notify_all();
  }

  void report(GatewayId gateway, LinkEvent event) {
    if (event == LinkEvent::unlinked) {
      for (const auto& [number, question] : questions) {
        question->awaited.erase(gateway);
        question->changed.notify_all();
      }
    }
    for (const LinkWatcher& watcher : watchers) watcher(gateway, event);
  }

  std::vector<Answer> ask(BusNetwork::Links links, BusFrame frame, Micros limit = kBusAnswerLimit) {
    if (links.empty()) return {};
    Question question{.awaited = std::move(links), .changed = Condition(scheduler)};
    frame.number = ++last_question;
    for (const auto& [id, link] : question.awaited) link->send(frame);
    questions.emplace(frame.number, &question);
    question.changed.wait_for(limit, [&] { return question.awaited.empty(); });
    questions.erase(frame.number);
    for (const auto& [id, link] : question.awaited) link->cut();
    return std::move(question.answers);
  }

  Scheduler& scheduler;
  Condition changed;
  std::unique_ptr<BusNetwork> network;
  std::map<std::string, Topic, std::less<>> topics;
  std::vector<LinkWatcher> watchers;
  std::map<uint64_t, Question*> questions;
  uint64_t last_question = 0;
  FiberGroup slow_handlers;
};

Bus::Bus(EventLoop& loop, Session& session, Listener listener, std::string secret)
    : Bus(loop, session.member_id(), [&](BusHooks hooks) {
        return std::make_unique<Mesh>(loop, session, std::move(listener), std::move(secret),
                                      std::move(hooks));
      }) {}

Bus::Bus(Scheduler& scheduler, GatewayId self, const NetworkMaker& make_network)
    : self_(self), parts_(std::make_unique<Parts>(scheduler, make_network)) {}

Bus::~Bus() = default;

void Bus::on(std::string_view topic, Handler handler) {
  parts_->topics[std::string(topic)] = {std::move(handler), false};
}

void Bus::on_slow(std::string_view topic, Handler handler) {
  parts_->topics[std::string(topic)] = {std::move(handler), true};
}

void Bus::watch(LinkWatcher watcher) {
  parts_->watchers.push_back(std::move(watcher));
}

void Bus::start() {
  parts_->network->start();
}

// Slow handlers may use the pool, which is about to go.
void Bus::announce_leave() {
  for (auto& [name, topic] : parts_->topics) topic.retired = topic.slow;
  parts_->ask(parts_->network->links(), {BusFrame::Kind::leaving}, kLeaveAnswerLimit);
  parts_->slow_handlers.join();
}

void Bus::stop() {
  parts_->network->stop();
  parts_->slow_handlers.join();
}

size_t Bus::link_count() const {
  return parts_->network->links().size();
}

bool Bus::tell(GatewayId gateway, std::string_view topic, std::string_view bytes) {
  const auto found = parts_->network->links().find(gateway);
  if (found == parts_->network->links().end()) return false;
  found->second->send({.topic = topic, .bytes = bytes});
  has_queued_ = true;
  return true;
}

void Bus::tell_others(std::string_view topic, std::string_view bytes) {
  for (const auto& [id, link] : parts_->network->links()) tell(id, topic, bytes);
}

std::optional<std::string> Bus::ask(GatewayId gateway, std::string_view topic,
                                    std::string_view bytes) {
  const auto found = parts_->network->links().find(gateway);
  if (found == parts_->network->links().end()) return std::nullopt;
  std::vector<Answer> answers = parts_->ask({*found}, {.topic = topic, .bytes = bytes});
  if (answers.empty()) return std::nullopt;
  return std::move(answers.front().bytes);
}

std::vector<Bus::Answer> Bus::ask_others(std::string_view topic, std::string_view bytes) {
  return parts_->ask(parts_->network->links(), {.topic = topic, .bytes = bytes});
}

// An answer travels behind all that its sender has told before.
void Bus::catch_up() {
  ask_others("", "");
}

void Bus::flush_links() {
  has_queued_ = false;
  for (const auto& [id, link] : parts_->network->links()) link->flush();
}

void Bus::await_room() {
  const BusNetwork::Links& links = parts_->network->links();
  while (true) {
    const auto behind =
        std::ranges::find_if(links, [](const auto& entry) { return entry.second->is_behind(); });
    if (behind == links.end()) return;
    const std::shared_ptr<FrameLink> link = behind->second;
    const uint64_t sent = link->sent_bytes();
    parts_->changed.wait_for(kBusAnswerLimit, [&] { return !link->is_behind(); });
    if (link->sent_bytes() == sent) link->cut();
  }
}

}  // namespace fusee

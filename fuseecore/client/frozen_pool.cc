#include "fuseecore/client/frozen_pool.h"

#include <absl/cleanup/cleanup.h>

#include <deque>

#include "fuseecore/index/scanner.h"

namespace fusee {
namespace {

constexpr size_t kKeysPerPin = 128;

struct Instant {
  std::deque<Word> words;
  Catalog catalog;
  int64_t time_ms = 0;
};

void visit_next_keys(Core& core, Attempt& attempt, Instant& instant, Client::FrozenVisitor visit) {
  const Gate::Pin pin(core.gate);
  Batch batch(core.pool);
  Scratch scratch;
  std::vector<std::pair<const ObjectHeader*, SizeClass>> objects;
  for (; !instant.words.empty() && objects.size() < kKeysPerPin; instant.words.pop_front()) {
    const ObjectRef place = instant.words.front().object();
    objects.emplace_back(batch.fetch(place.address, bytes_of(place.size_class), scratch),
                         place.size_class);
  }
  batch.run();
  for (const auto& [object, size_class] : objects) {
    require_intact(core.pool, *object, size_class);
    if (object->is_trace() || !instant.catalog.database_of(object->space)) continue;
    if (object->has(kHasDeadline) && instant.time_ms > object->deadline_ms()) continue;
    attempt.begin(0, false);
    visit(attempt, attempt.assume(*object, instant.catalog, instant.time_ms));
    attempt.work().clear();
  }
}

}  // namespace

void read_frozen_pool(Core& core, Runner& runner, Housekeeper& housekeeper, Client::Body at_start,
                      Client::FrozenVisitor visit) {
  housekeeper.begin_freeze();
  const absl::Cleanup thaw = [&] { housekeeper.end_freeze(); };
  Instant instant;
  housekeeper.with_barrier([&] {
    std::optional<Gate::Pin> pin;
    runner.run_under_barrier([&](Attempt& attempt) { at_start(attempt); }, pin);
    instant.catalog = core.catalog;
    instant.time_ms = core.pool.scheduler().unix_ms();
    Batch batch(core.pool);
    Scanner scanner(batch, core.directory);
    ScanCursor cursor;
    do {
      cursor = scanner.copy_words(cursor, instant.words);
    } while (cursor.number() != 0);
  });
  const auto attempt = std::make_unique<Attempt>(core);
  while (!instant.words.empty()) {
    visit_next_keys(core, *attempt, instant, visit);
    core.pool.scheduler().yield();
  }
}

}  // namespace fusee

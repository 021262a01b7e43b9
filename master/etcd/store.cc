#include "master/etcd/store.h"

#include "fuseecore/runtime/log.h"

namespace fusee::etcd {
namespace {

// Enough to outlast an election within etcd.
constexpr int kStoreAttempts = 10;
constexpr std::chrono::milliseconds kRetryPause(200);

}  // namespace

std::optional<ClusterState> Store::load() {
  const std::optional<Entry> entry = client_.get(options_.state_key());
  if (!entry) return std::nullopt;
  revision_ = entry->revision;
  try {
    return decode_state(entry->value);
  } catch (const std::exception& error) {
    throw std::runtime_error("cannot use the etcd key " + options_.state_key() + ": " +
                             printable(error.what()));
  }
}

void Store::store(const ClusterState& state) {
  const std::string text = encode_state(state);
  for (int attempt = 1;; ++attempt) {
    try {
      if (try_store(text)) return;
      break;
    } catch (const Unavailable&) {
      if (attempt == kStoreAttempts || !in_charge()) throw;
    }
    std::this_thread::sleep_for(kRetryPause);
  }
  throw Unavailable("another master has taken over");
}

bool Store::try_store(const std::string& text) {
  const std::string key = options_.state_key();
  const Unchanged leading{options_.leader_key(), static_cast<int64_t>(term_)};
  if (const auto revision = client_.put_if({leading, {key, revision_}}, key, text)) {
    revision_ = *revision;
    return true;
  }
  // An earlier try may have taken effect without an answer.
  const std::optional<Entry> state = client_.get(key);
  const std::optional<Entry> leader = client_.get(leading.key);
  if (!state || state->value != text || !leader || leader->revision != leading.revision) {
    return false;
  }
  revision_ = state->revision;
  return true;
}

}  // namespace fusee::etcd

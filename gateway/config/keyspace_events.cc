#include "gateway/config/keyspace_events.h"

#include <algorithm>
#include <array>
#include <stdexcept>

namespace fusee {
namespace {

struct EventLetter {
  char letter;
  uint32_t classes;
};

// What "A" stands for.
constexpr uint32_t kUsualEvents =
    event_class::kGeneric | event_class::kString | event_class::kList | event_class::kSet |
    event_class::kHash | event_class::kZset | event_class::kExpired | event_class::kEvicted |
    event_class::kStream | event_class::kModule;

// In the order in which Redis prints them.
constexpr auto kEventLetters = std::to_array<EventLetter>({
    {'g', event_class::kGeneric},
    {'$', event_class::kString},
    {'l', event_class::kList},
    {'s', event_class::kSet},
    {'h', event_class::kHash},
    {'z', event_class::kZset},
    {'x', event_class::kExpired},
    {'e', event_class::kEvicted},
    {'t', event_class::kStream},
    {'d', event_class::kModule},
    {'n', event_class::kNew},
});

}  // namespace

KeyspaceEvents KeyspaceEvents::parse(std::string_view letters) {
  KeyspaceEvents events;
  for (const char letter : letters) {
    const auto* known = std::ranges::find(kEventLetters, letter, &EventLetter::letter);
    if (known != kEventLetters.end()) {
      events.classes |= known->classes;
    } else if (letter == 'A' || letter == 'm') {
      events.classes |= letter == 'A' ? kUsualEvents : event_class::kKeyMiss;
    } else if (letter == 'K' || letter == 'E') {
      (letter == 'K' ? events.by_key : events.by_event) = true;
    } else {
      throw std::invalid_argument("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.");
    }
  }
  return events;
}

// Redis 7.0 leaves "n" out beside "A", though it is in force.
std::string KeyspaceEvents::to_string() const {
  std::string letters;
  for (const auto& [letter, its_classes] : kEventLetters) {
    if ((classes & its_classes) != 0) letters += letter;
  }
  if ((classes & kUsualEvents) == kUsualEvents) letters.assign(1, 'A');
  if (by_key) letters += 'K';
  if (by_event) letters += 'E';
  if ((classes & event_class::kKeyMiss) != 0) letters += 'm';
  return letters;
}

}  // namespace fusee

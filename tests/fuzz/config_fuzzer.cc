// Needs gateway/config/{config_file,text_file,keyspace_events,setting_builders,settings}.cc, the
// tables of settings next to them, gateway/text/{numbers,words}.cc and fuseecore.
#include <cstdint>
#include <cstdlib>
#include <stdexcept>

#include "gateway/config/config_file.h"

// Any text loads or is refused with a reason, and a value survives being written back.
// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  fusee::Settings settings;
  std::ignore = fusee::load_config_text("requirepass " + fusee::config_word(text), settings);
  if (settings.security.password != text) std::abort();
  try {
    std::ignore = fusee::load_config_text(text, settings);
  } catch (const std::runtime_error&) {
    return 0;
  }
  for (const fusee::Setting& setting : fusee::all_settings()) std::ignore = setting.get(settings);
  return 0;
}

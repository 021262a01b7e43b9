#include "gateway/scripting/library_loading.h"

#include <fmt/core.h>

#include <set>

#include "gateway/scripting/library_store.h"
#include "gateway/scripting/script_run.h"

namespace fusee {
namespace {

constexpr Micros kLibraryTimeLimit = std::chrono::milliseconds(500);

// Counts only the library's own time, not that of the fibers that run during its checks.
class TimedLoadingHost final : public LoadingHost {
 public:
  using LoadingHost::LoadingHost;

  void start_clock() { deadline_ = gateway_.scheduler.now() + kLibraryTimeLimit; }

  void check() override {
    const Micros before = gateway_.scheduler.now();
    if (deadline_ && before > *deadline_) {
      throw CommandError("ERR Error registering functions: ERR FUNCTION LOAD timeout");
    }
    LoadingHost::check();
    if (deadline_) *deadline_ += gateway_.scheduler.now() - before;
  }

 private:
  std::optional<Micros> deadline_;
};

void check_function_names(Transaction& db, std::span<const FunctionLibrary> libraries,
                          const std::set<std::string_view>& replaced, LoadPolicy policy) {
  std::set<std::string> names;
  for (const FunctionLibrary& library : libraries) {
    for (const FunctionInfo& function : library.functions) {
      const auto stored =
          policy == LoadPolicy::flush ? std::nullopt : find_function(db, function.name);
      if (!names.insert(lower_case(function.name)).second ||
          (stored && !replaced.contains(stored->library))) {
        throw CommandError(fmt::format("ERR Function {} already exists", function.name));
      }
    }
  }
}

}  // namespace

FunctionLibrary examine_library(GatewayState& gateway, Transaction& db, std::string_view source) {
  TimedLoadingHost host(gateway, db);
  FunctionLibrary library{.name = declared_library_name(source),
                          .version = fmt::format("{:016x}{:016x}", host.random(), host.random()),
                          .source = std::string(source)};
  host.with_interpreter<CommandError>([&](Interpreter& lua) {
    host.start_clock();
    library.functions = lua.compile_library(host, library.version, without_shebang(source));
  });
  if (library.functions.empty()) throw CommandError("ERR No functions registered");
  return library;
}

void install_libraries(Transaction& db, std::span<const FunctionLibrary> libraries,
                       LoadPolicy policy) {
  std::set<std::string_view> names;
  for (const FunctionLibrary& library : libraries) {
    if (!names.insert(library.name).second ||
        (policy == LoadPolicy::append && find_library(db, library.name))) {
      throw CommandError(fmt::format("ERR Library {} already exists", library.name));
    }
  }
  check_function_names(db, libraries, names, policy);
  if (policy == LoadPolicy::flush) erase_libraries(db);
  for (const std::string_view name : names) erase_library(db, name);
  for (const FunctionLibrary& library : libraries) store_library(db, library);
}

std::vector<std::string> library_sources(Transaction& db) {
  std::vector<std::string> sources;
  for (FunctionLibrary& library : all_libraries(db)) sources.push_back(std::move(library.source));
  return sources;
}

void load_library(GatewayState& gateway, Transaction& db, std::string_view source) {
  const FunctionLibrary library = examine_library(gateway, db, source);
  install_libraries(db, {&library, 1}, LoadPolicy::replace);
}

}  // namespace fusee

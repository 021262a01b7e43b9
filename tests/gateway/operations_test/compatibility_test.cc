#include <cstdlib>
#include <filesystem>
#include <map>

#include "fuseecore/runtime/files.h"
#include "gateway/commands/command_table.h"
#include "gateway/text/ascii.h"
#include "tests/gateway/fabric_test.h"

namespace fusee::test {
namespace {

std::string command_list() {
  std::map<std::string_view, std::map<std::string_view, const Command*>> groups;
  for (const Command* command : CommandTable::instance().top_level())
    groups[command->group][command->name] = command;
  std::string text = "| Group | Commands |\n|---|---|\n";
  for (const auto& [group, commands] : groups) {
    text.append("| ").append(group).append(" |");
    for (const auto& [name, command] : commands) {
      text += " `" + upper_case(name) + "`";
      std::string subcommands;
      for (const Command* subcommand : command->subcommands)
        subcommands += " " + upper_case(subcommand->own_name());
      if (!subcommands.empty()) text += " (" + subcommands.substr(1) + ")";
    }
    text += " |\n";
  }
  return text;
}

// FUSEE_UPDATE_DOCS=1 rewrites the list, which ends the page.
TEST(Compatibility, ThePageListsTheCommandTable) {
  const std::string path = FUSEE_SOURCE_DIR "/docs/compatibility.md";
  const std::string page = read_file(path, size_t{1} << 20).value();
  const std::string wanted = page.substr(0, page.find("| Group | Commands |")) + command_list();
  if (std::getenv("FUSEE_UPDATE_DOCS") != nullptr) {  // NOLINT(concurrency-mt-unsafe)
    replace_file(path, wanted, false);
  }
  EXPECT_EQ(page, wanted);
}

TEST(Compatibility, TheSuiteBesideTheCheckoutPasses) {
  const std::string suite = FUSEE_SOURCE_DIR "/../shared/tools/cts";
  if (!std::filesystem::exists(suite)) GTEST_SKIP() << "there is no " << suite;
  const LocalCluster cluster;
  const Outcome outcome = run({suite, std::to_string(cluster.port())});
  EXPECT_NE(outcome.output.find("350 of 350"), std::string::npos) << outcome.output;
}

}  // namespace
}  // namespace fusee::test

#include "gateway/config/config_file.h"

#include <gtest/gtest.h>

#include <optional>

#include "gateway/config/config_rewrite.h"
#include "gateway/config/text_file.h"
#include "tests/support/temp_dir.h"

namespace fusee {
namespace {

class ConfigFile : public testing::Test {
 protected:
  std::vector<std::string> load(const std::string& text) {
    return load_config_file(folder_.emplace().write("f.conf", text), settings_);
  }

  // Without the folder.
  std::string error_of(const std::string& text) {
    try {
      load(text);
    } catch (const std::runtime_error& error) {
      return std::string(error.what()).substr(folder_->path().size() + 1);
    }
    return "no error";
  }

  std::optional<test::TempDir> folder_;
  Settings settings_;
};

TEST_F(ConfigFile, TheSampleHoldsTheDefaults) {
  EXPECT_TRUE(load_config_file(FUSEE_SAMPLE_CONFIG, settings_).empty());
  for (const Setting& setting : all_settings()) {
    EXPECT_EQ(setting.get(settings_), setting.get({})) << setting.name;
  }
}

TEST_F(ConfigFile, TheSampleUndoesNoPasswordAboveIt) {
  load("requirepass secret\n" + read_text_file(FUSEE_SAMPLE_CONFIG));
  EXPECT_EQ(settings_.security.password, "secret");
}

TEST_F(ConfigFile, IsReadAsEditorsSaveIt) {
  EXPECT_TRUE(load("\xEF\xBB\xBFPort 7000\r\n  # it's a comment\r\n\r\n\tTIMEOUT\t'30'  \r"
                   "proto-max-bulk-len \"2MB\"\nbind 127.0.0.1 -::1\nsave \"\"\nmaxmemory 0mb\n"
                   "client-output-buffer-limit Normal 1g 2kb 3\nloglevel WARNING")
                  .empty());
  EXPECT_EQ(settings_.port, 7000U);
  EXPECT_EQ(settings_.timeout_seconds, 30U);
  EXPECT_EQ(settings_.max_bulk_bytes, 2U << 20);
  EXPECT_EQ(settings_.bind, (std::vector<std::string>{"127.0.0.1", "-::1"}));
  EXPECT_EQ(settings_.normal_output_limit().hard_bytes, 1'000'000'000U);
  EXPECT_EQ(settings_.log_level, "warning");
}

TEST_F(ConfigFile, AnUnknownDirectiveWarnsOnce) {
  const auto warnings = load("hz 10\nHZ 20\nport 7000\n");
  ASSERT_EQ(warnings.size(), 1U);
  EXPECT_TRUE(warnings[0].ends_with("f.conf:1: ignoring 'hz', which is not a setting of Fusee"));
  EXPECT_EQ(settings_.port, 7000U);
}

TEST_F(ConfigFile, AnIgnoredSettingReportsTheTruth) {
  const auto warnings = load(
      "daemonize yes\nlogfile /var/log/redis.log\ndaemonize yes\nsupervised no\nreplicaof no one");
  ASSERT_EQ(warnings.size(), 2U);
  EXPECT_TRUE(warnings[0].ends_with(":1: ignoring 'daemonize': a gateway runs in the foreground"));
  EXPECT_EQ(find_setting("daemonize")->get(settings_), "no");
  EXPECT_EQ(find_setting("logfile")->get(settings_), "");
}

TEST_F(ConfigFile, APatternIncludesItsFilesInOrder) {
  test::TempDir other;
  other.write("2.conf", "timeout 2");
  other.write("1.conf", "timeout 1\nmaxclients 7");
  load("include " + other.file("*.conf") + "\ninclude " + other.file("none/*.conf"));
  EXPECT_EQ(settings_.timeout_seconds, 2U);
  EXPECT_EQ(settings_.max_clients, 7U);
}

TEST_F(ConfigFile, RelativePathsAreAlsoSoughtInDir) {
  test::TempDir data;
  data.write("more.conf", "timeout 5");
  data.write("secret-1.conf", "requirepass secret");
  const std::string users = data.write("users.acl", "");
  load("aclfile users.acl\ndir " + data.path() +
       "\ninclude more.conf\ninclude secret-*.conf\ntls-cert-file none.crt\ntls-ca-cert-dir .");
  EXPECT_EQ(settings_.timeout_seconds, 5U);
  EXPECT_EQ(settings_.security.password, "secret");
  EXPECT_EQ(settings_.security.acl_file, users);
  EXPECT_EQ(settings_.tls.certificate_file, "none.crt");
  EXPECT_EQ(settings_.tls.authority_directory, ".");
}

TEST_F(ConfigFile, FewerDatabasesOnlyWarn) {
  EXPECT_TRUE(error_of("databases 17").starts_with("f.conf:1: databases: only \"16\""));
  EXPECT_TRUE(load("databases 16").empty());
  EXPECT_EQ(load("databases 1").size(), 1U);
}

TEST_F(ConfigFile, ARewriteDoesNotAddToIncludedSavePoints) {
  test::TempDir other;
  load("include " + other.write("more.conf", "save 900 1"));
  const std::string path = folder_->file("f.conf");
  settings_.persistence.save_points = {{60, 5}};
  rewrite_config_file(path, settings_, {});
  Settings next;
  EXPECT_TRUE(load_config_file(path, next).empty());
  EXPECT_EQ(find_setting("save")->get(next), "60 5");
}

TEST_F(ConfigFile, ARewriteLeavesAFileThatLoadsAndSparesItsNeighbours) {
  load("timeout 1");
  const std::string path = folder_->file("f.conf");
  const std::string neighbour = folder_->write("f.conf.new", "timeout 2");
  EXPECT_THROW(rewrite_config_file(path, settings_, {{"u", "~" + std::string(2 << 20, '\1')}}),
               std::runtime_error);
  EXPECT_EQ(read_text_file(path), "timeout 1");
  rewrite_config_file(path, settings_, {});
  EXPECT_EQ(read_text_file(neighbour), "timeout 2");
}

TEST_F(ConfigFile, AnyBytesSurviveQuoting) {
  for (int code = 0; code < 256; ++code) {
    const std::string word(2, static_cast<char>(code));
    load("requirepass " + config_word(word));
    EXPECT_EQ(settings_.security.password, word);
  }
}

TEST_F(ConfigFile, AWrongValueNamesItsLine) {
  EXPECT_EQ(error_of("\r\n\r\nport 70000"),
            "f.conf:3: port: argument must be between 0 and 65535 inclusive");
  EXPECT_EQ(error_of("timeout"), "f.conf:1: timeout: the value is missing");
  EXPECT_EQ(error_of("bind \"a"), "f.conf:1: unbalanced quotes");
  EXPECT_TRUE(error_of("timeout 1 # one").ends_with("a comment needs a line of its own"));
  EXPECT_TRUE(
      error_of("cluster-enabled yes").starts_with("f.conf:1: cluster-enabled: only \"no\""));
}

TEST_F(ConfigFile, SecurityIsNeverIgnoredOrQuoted) {
  for (const char* line :
       {"requirepass hunter2 x", "RequirePass=hunter2", "requirepass\xC2\xA0hunter2",
        "requirepass 'hunter2", "rename-command CONFIG hunter2", "replicaof localhost 1",
        "SLAVEOF localhost 1", "loadmodule x.so", "cluster-enabled yes", "tls-replication yes",
        "min-replicas-to-write 1", "unixsocketperm 778"}) {
    const std::string error = error_of(line);
    EXPECT_TRUE(error.starts_with("f.conf:1: ")) << line;
    EXPECT_EQ(error.find("hunter2"), std::string::npos) << error;
  }
}

TEST_F(ConfigFile, Utf16IsNamed) {
  for (const std::string& text : {std::string("\xFF\xFEp\0", 4), std::string("p\0o\0", 4)}) {
    EXPECT_EQ(error_of(text), "f.conf: this is UTF-16 or binary; save it as UTF-8");
  }
}

TEST_F(ConfigFile, IncludesAreFollowedButNotForEver) {
  test::TempDir other;
  load("include " + other.write("more.conf", "timeout 5"));
  EXPECT_EQ(settings_.timeout_seconds, 5U);
  const std::string loop = "include " + other.file("loop.conf");
  other.write("loop.conf", loop);
  EXPECT_TRUE(error_of(loop).ends_with("loop.conf includes itself"));
  EXPECT_TRUE(error_of("include " + other.file("none")).ends_with("there is no such file"));
}

}  // namespace
}  // namespace fusee

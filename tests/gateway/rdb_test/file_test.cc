#include <fstream>
#include <random>

#include "fuseecore/cluster/session.h"
#include "fuseecore/runtime/finally.h"
#include "gateway/rdb/check.h"
#include "gateway/rdb/crc64.h"
#include "gateway/rdb/file_writer.h"
#include "gateway/rdb/store.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/rdb_test/samples.h"

namespace fusee::test {
namespace {

using Cause = RdbError::Cause;

constexpr std::string_view kSampleLibrary =
    "#!lua name=lib\nredis.register_function('seven', function() return 7 end)";

std::optional<RdbError> flaw_in(std::string_view file) {
  try {
    check_rdb_file(rdb_source_of(file));
    return std::nullopt;
  } catch (const RdbError& error) {
    return error;
  }
}

std::optional<Cause> cause_of_flaw_in(std::string_view file) {
  const std::optional<RdbError> flaw = flaw_in(file);
  return flaw ? std::optional(flaw->cause()) : std::nullopt;
}

std::string file_spelled(std::string_view records, std::string_view version = "0009") {
  std::string file = "REDIS" + std::string(version) + bytes_spelled(records) + '\xff';
  append_little_endian(file, crc64(0, file), sizeof(uint64_t));
  return file;
}

TEST(RdbChecksum, HasTheCheckValueOfItsPolynomial) {
  EXPECT_EQ(crc64(0, "123456789"), 0xe9c6d914c4b8d9ca);
  EXPECT_EQ(crc64(crc64(0, "123"), "456789"), 0xe9c6d914c4b8d9ca);
}

TEST(RdbReading, GivesWhatStandsBeforeAKey) {
  const std::string file = file_spelled(
      "fa 01'a' c040 f5 04'code' fe03 fb0201 fd00e1f505 f8 4100 00 01'k' 01'v' "
      "fc0100000000010000 f907 01 c009 01 01'e' fe00 02 01's' 00");
  RdbFileReader reader(rdb_source_of(file, 1));
  std::vector<RdbRecord> records;
  while (const auto record = reader.next()) records.push_back(*record);
  ASSERT_EQ(records.size(), 5);
  const auto facts = [&](size_t i) {
    const RdbRecord& key = records[i];
    return std::tuple(key.db, key.name, key.type, key.deadline_ms.value_or(-1),
                      key.usage.idle_seconds.value_or(0), int{key.usage.frequency.value_or(0)});
  };
  EXPECT_EQ(std::tuple(records[0].kind, records[0].name, records[0].text),
            std::tuple(RdbRecord::Kind::aux, "a", "64"));
  EXPECT_EQ(std::tuple(records[1].kind, records[1].text),
            std::tuple(RdbRecord::Kind::library, "code"));
  EXPECT_EQ(facts(2), std::tuple(3U, "k", ValueType::string, 100'000'000'000, 256U, 0));
  EXPECT_EQ(facts(3), std::tuple(3U, "9", ValueType::list, (int64_t{1} << 40) + 1, 0U, 7));
  EXPECT_EQ(facts(4), std::tuple(0U, "s", ValueType::set, -1, 0U, 0));
  const RdbSummary summary = check_rdb_file(rdb_source_of(file));
  EXPECT_EQ(std::tuple(summary.version, summary.keys, summary.libraries, summary.bytes),
            std::tuple(9U, 2U, 1U, file.size()));
}

TEST(RdbReading, NamesWhatItCannotTake) {
  const auto expect_flaw = [](const std::string& file, Cause cause, std::string_view words) {
    const RdbError flaw = flaw_in(file).value_or(RdbError(cause, "nothing was refused"));
    EXPECT_EQ(flaw.cause(), cause) << flaw.what();
    EXPECT_NE(std::string_view(flaw.what()).find(words), std::string_view::npos) << flaw.what();
  };
  for (const char* version : {"0006", "0011"}) EXPECT_FALSE(flaw_in(file_spelled("", version)));
  EXPECT_FALSE(flaw_in(bytes_spelled("'REDIS0010' ff 0000000000000000")));
  expect_flaw("*1\r\n$4\r\nPING\r\n", Cause::not_rdb, "does not begin as an RDB file");
  expect_flaw(file_spelled("", "0012"), Cause::newer_version, "version 12 is newer");
  expect_flaw(file_spelled("", "0005"), Cause::unsupported, "version 5 is older");
  expect_flaw(file_spelled("07 01'k' 00"), Cause::module_data, "module");
  expect_flaw(file_spelled("f7 00"), Cause::module_data, "module");
  expect_flaw(file_spelled("f6 00"), Cause::unsupported, "release candidates");
  expect_flaw(file_spelled("fe 10"), Cause::unsupported, "database 16");
  expect_flaw(file_spelled("63"), Cause::corrupt, "unknown type 99 (at byte 10)");
  expect_flaw(file_spelled("02 01'k' 02 01'1' c001"), Cause::corrupt, "member twice");
  expect_flaw(file_spelled("00 01'k' 80 1fffffff"), Cause::cut, "cut short");
  expect_flaw(file_spelled("") + "*1\r\n", Cause::corrupt, "more bytes follow");
  expect_flaw(file_spelled("00 01'k' 01'v'").replace(13, 1, "w"), Cause::bad_checksum, "checksum");
}

TEST(RdbReading, RefusesEveryCutAndEveryDamage) {
  const Oracle oracle;
  RedisClient redis(oracle.port());
  fill_with_rdb_samples(redis, false);
  const std::string file = saved_rdb_file(redis);
  ASSERT_EQ(cause_of_flaw_in(file), std::nullopt);
  std::mt19937_64 random(1);
  for (size_t size = 0; size < file.size(); ++size) {
    ASSERT_EQ(cause_of_flaw_in(std::string_view(file).substr(0, size)), Cause::cut) << size;
    for (int i = 0; i < 3; ++i) {
      std::string damaged = file;
      damaged[size] ^= static_cast<char>(1 + random() % 255);
      ASSERT_NE(cause_of_flaw_in(damaged), std::nullopt) << size;
    }
  }
}

// Each body here does its work twice, as one that met a conflict would.
class RdbFiles : public DifferentialFixture<> {
 protected:
  static void as_member(const std::function<void(Client&)>& work) {
    std::string master;
    std::ifstream(cluster().dir() + "/master.address") >> master;
    EventLoop loop;
    loop.run([&] {
      Session session(loop, {.master = MasterAddresses::parse(master),
                             .secret = read_secret_file(cluster().dir() + "/cluster.secret")});
      run_finally([&] { work(session.client()); }, [&] { session.leave(); });
    });
  }

  // Returns the libraries.
  static Args load(Client& client, std::string_view file) {
    RdbFileReader reader(rdb_source_of(file, 5000));
    Args libraries;
    while (const std::optional<RdbRecord> record = reader.next()) {
      if (record->kind == RdbRecord::Kind::library) libraries.push_back(record->text);
      if (record->kind != RdbRecord::Kind::key) continue;
      const RdbFileReader::Mark start = reader.mark();
      client.transact_alone({}, [&](Transaction& db) {
        for (int run = 0; run < 2; ++run) {
          reader.rewind(start);
          store_rdb_key(db, reader, *record, Settings{});
        }
      });
    }
    return libraries;
  }

  static void write_database(Client& client, RdbFileWriter& writer, uint32_t index) {
    Args names{"absent"};
    uint64_t cursor = 0;
    do {
      cursor = client.scan(index, cursor, 1000,
                           [&](std::string_view name, ValueType) { names.emplace_back(name); });
    } while (cursor != 0);
    for (const std::string& name : names) {
      const RdbFileWriter::Mark start = writer.mark();
      client.transact_alone({}, [&](Transaction& db) {
        for (int run = 0; run < 2; ++run) {
          writer.rewind(start);
          EXPECT_EQ(writer.write_key(db, {index, name}, {.idle_seconds = 5000}), name != "absent");
        }
      });
    }
  }

  static std::string save(Client& client) {
    std::string file;
    RdbFileWriter writer([&](uint64_t offset, std::string_view bytes) {
      EXPECT_LT(bytes.size(), 200'000);
      file.replace(offset, bytes.size(), bytes);
    });
    writer.write_aux("redis-bits", "64");
    writer.write_library(kSampleLibrary);
    for (const uint32_t index : {0, 15}) write_database(client, writer, index);
    file.resize(writer.finish());
    return file;
  }

  static void expect_same_databases(uint16_t port) {
    RedisClient ours = connect();
    RedisClient redis(port);
    for (const char* select : {"SELECT 0", "SELECT 15"}) {
      ours.call(select);
      redis.call(select);
      EXPECT_GT(integer_of(redis.call("DBSIZE")), 20);
      EXPECT_TRUE(hold_the_same(ours, redis)) << select;
    }
  }
};

TEST_P(RdbFiles, GoFromRedisToUsAndBack) {
  RedisClient redis(oracle_.port());
  fill_with_rdb_samples(redis, true);
  redis.call("SELECT 15");
  fill_with_rdb_samples(redis, false);
  redis.call_with({"FUNCTION", "LOAD", std::string(kSampleLibrary)});
  const std::string theirs = saved_rdb_file(redis);
  std::string ours;
  as_member([&](Client& client) {
    EXPECT_EQ(load(client, theirs), Args{std::string(kSampleLibrary)});
    ours = save(client);
    EXPECT_EQ(client.check().problems, Args{});
  });
  expect_same_databases(oracle_.port());
  EXPECT_EQ(check_rdb_file(rdb_source_of(ours)).keys, check_rdb_file(rdb_source_of(theirs)).keys);

  TempDir dir;
  dir.write("dump.rdb", ours);
  const Oracle reloaded({"--dir", dir.path(), "--sanitize-dump-payload", "yes"});
  RedisClient client(reloaded.port());
  EXPECT_GE(integer_of(client.call("OBJECT IDLETIME list")), 5000);
  EXPECT_EQ(client.call("FCALL seven 0"), ":7\r\n");
  expect_same_databases(reloaded.port());
}

TEST_P(RdbFiles, LeaveOutExpiredKeysAndEmptyCollections) {
  const std::string file = file_spelled(
      "fc0000000000000000 00 01'a' 01'v' fd00000080 01 01'b' 01 01'v' 02 01'c' 00 00 01'd' 01'v'");
  as_member([&](Client& client) { load(client, file); });
  EXPECT_EQ(connect().call("KEYS *"), "*1\r\n$1\r\nd\r\n");
}

// Members this long go to the pool at once, before the flaw shows.
TEST_P(RdbFiles, AValueRefusedHalfwayLeavesNothingInThePool) {
  const std::string member = bytes_spelled("80 00020000") + std::string(0x20000, 'm');
  const std::string payload = sealed_payload(bytes_spelled("02 02") + member + member);
  const auto replies =
      connect().pipeline({{"SET", "a", "1"}, {"RESTORE", "k", "0", payload}, {"DBSIZE"}});
  EXPECT_EQ(replies, (Args{"+OK\r\n", "-ERR Bad data format\r\n", ":1\r\n"}));
  as_member([&](Client& client) { EXPECT_EQ(client.check().problems, Args{}); });
}

INSTANTIATE_TEST_SUITE_P(Fabrics, RdbFiles, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test

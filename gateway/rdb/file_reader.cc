#include "gateway/rdb/file_reader.h"

#include <algorithm>
#include <utility>

namespace fusee {
namespace {

constexpr size_t kRdbVersionDigits = 4;

}  // namespace

RdbFileReader::RdbFileReader(RdbSource source) : input_(std::move(source)) {
  read_head();
}

void RdbFileReader::read_head() {
  const auto expect = [](bool holds) {
    if (!holds) throw RdbError(RdbError::Cause::not_rdb, "it does not begin as an RDB file does");
  };
  for (const char letter : kRdbMagic) expect(input_.byte() == static_cast<uint8_t>(letter));
  for (size_t i = 0; i < kRdbVersionDigits; ++i) {
    const uint8_t digit = input_.byte();
    expect(digit >= '0' && digit <= '9');
    version_ = 10 * version_ + (digit - '0');
  }
  if (version_ >= kOldestRdbVersion && version_ <= kNewestRdbVersion) return;
  const bool newer = version_ > kNewestRdbVersion;
  throw RdbError(newer ? RdbError::Cause::newer_version : RdbError::Cause::unsupported,
                 "RDB version " + std::to_string(version_) + (newer ? " is newer" : " is older") +
                     " than those that Fusee reads, " + std::to_string(kOldestRdbVersion) + " to " +
                     std::to_string(kNewestRdbVersion));
}

void RdbFileReader::throw_with_offset(const RdbError& error) const {
  throw RdbError(error.cause(), error.what() + (" (at byte " + std::to_string(offset()) + ")"));
}

void RdbFileReader::rewind(const Mark& mark) {
  input_.rewind(mark.place);
  db_ = mark.db;
  unread_value_ = mark.unread_value;
  ended_ = mark.ended;
}

bool RdbFileReader::read_value(RdbValueVisitor& visitor) {
  if (!unread_value_) throw std::logic_error("no key's value is next in the file");
  const RdbTag tag = *unread_value_;
  unread_value_.reset();
  try {
    return read_rdb_value(input_, tag, visitor);
  } catch (const RdbError& error) {
    throw_with_offset(error);
  }
}

std::optional<RdbRecord> RdbFileReader::next() {
  if (RdbValueVisitor ignoring; unread_value_) read_value(ignoring);
  try {
    return ended_ ? std::nullopt : read_record();
  } catch (const RdbError& error) {
    throw_with_offset(error);
  }
}

// False for a tag that opens a record of its own.
bool RdbFileReader::read_preamble(RdbTag tag, RdbRecord& record) {
  switch (tag) {
    case RdbTag::deadline_ms:
      record.deadline_ms = static_cast<int64_t>(input_.little_endian(8));
      return true;
    case RdbTag::deadline_seconds:
      record.deadline_ms = 1000 * sign_extended(input_.little_endian(4), 32);
      return true;
    case RdbTag::idle_seconds:
      record.usage.idle_seconds = input_.length();
      return true;
    case RdbTag::frequency:
      record.usage.frequency = input_.byte();
      return true;
    case RdbTag::table_sizes:
      input_.length();
      input_.length();
      return true;
    case RdbTag::database: {
      const uint64_t db = input_.length();
      if (db >= kDatabases) {
        throw RdbError(RdbError::Cause::unsupported, "it uses database " + std::to_string(db) +
                                                         ", and Fusee's go up to " +
                                                         std::to_string(kDatabases - 1));
      }
      db_ = static_cast<uint32_t>(db);
      return true;
    }
    default:
      return false;
  }
}

std::optional<RdbRecord> RdbFileReader::read_record() {
  RdbRecord record;
  RdbTag tag = input_.tag();
  while (read_preamble(tag, record)) tag = input_.tag();
  switch (tag) {
    case RdbTag::end:
      read_end();
      return std::nullopt;
    case RdbTag::aux:
      record.kind = RdbRecord::Kind::aux;
      input_.string(record.name);
      input_.string(record.text);
      return record;
    case RdbTag::library:
      record.kind = RdbRecord::Kind::library;
      input_.string(record.text);
      return record;
    case RdbTag::prerelease_library:
      throw RdbError(RdbError::Cause::unsupported,
                     "it holds functions in the form of Redis 7.0's release candidates");
    default:
      record.db = db_;
      record.type = type_of_rdb_value(tag);
      input_.string(record.name);
      unread_value_ = tag;
      return record;
  }
}

void RdbFileReader::read_end() {
  const uint64_t computed = input_.mark().crc;
  const uint64_t stored = input_.little_endian(sizeof stored);
  // Zero is what "rdbchecksum no" writes.
  if (stored != 0 && stored != computed) {
    throw RdbError(RdbError::Cause::bad_checksum, "the checksum is wrong, so the data is damaged");
  }
  // Redis would ignore them, but they may be the commands of an append-only file.
  require_in_rdb(input_.at_end(), "more bytes follow the end of the snapshot");
  ended_ = true;
}

}  // namespace fusee

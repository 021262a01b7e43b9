#include "gateway/rdb/stream_reader.h"

#include <xxhash.h>

#include <vector>

#include "gateway/rdb/compact_reader.h"
#include "gateway/text/numbers.h"

// A stream's node is its base ID and a listpack:
//
//   live entries | deleted entries | number of names | names | 0 | entries
//   entry:  flags | ms - base | sequence - base | fields | number of the elements before this one
//   fields: values for the node's names, or else a count and that many names with values
namespace fusee {
namespace {

// An entry may have 1 GB, and its node repeats the names.
constexpr uint64_t kMaxStreamListpackBytes = (uint64_t{1} << 31) - 1;

// Tells whether two lists hold the same IDs, without keeping either.
struct StreamIdTally {
  uint64_t count = 0;
  uint64_t digest_sum = 0;

  bool operator==(const StreamIdTally&) const = default;
  void add(StreamId id) {
    ++count;
    digest_sum += XXH3_64bits(&id, sizeof id);
  }
};

// Strings whose number is not known beforehand, in one buffer.
class GatheredStrings {
 public:
  void clear() {
    bytes_.clear();
    views_.clear();
  }
  void add(std::string_view text) {
    bytes_ += text;
    views_.push_back(text);
  }
  // Valid until the next change.
  std::span<const std::string_view> views() {
    const char* at = bytes_.data();
    for (std::string_view& view : views_) {
      view = {at, view.size()};
      at += view.size();
    }
    return views_;
  }

 private:
  std::string bytes_;
  std::vector<std::string_view> views_;  // only their sizes count until views()
};

class RdbStreamReader {
 public:
  RdbStreamReader(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor)
      : input_(input), tag_(tag), visitor_(visitor) {}

  void read() {
    for (uint64_t nodes = input_.length(); nodes > 0; --nodes) read_node();
    read_history();
    for (uint64_t groups = input_.length(); groups > 0; --groups) read_group();
  }

 private:
  const std::string& next_text(CompactReader& node) {
    require_in_rdb(node.next(text_), "a stream's node ends within an entry");
    return text_;
  }
  [[nodiscard]] uint64_t text_as_number() const {
    const auto number = parse_integer(text_);
    if (!number) refuse_corrupt_rdb("a stream's node has text in place of a number");
    return static_cast<uint64_t>(*number);
  }
  uint64_t next_number(CompactReader& node) {
    next_text(node);
    return text_as_number();
  }

  void read_node() {
    input_.string(text_);
    require_in_rdb(text_.size() == StreamId::kKeyBytes, "a stream's node has no base ID");
    const StreamId base = StreamId::at_end_of(text_);
    input_.string(listpack_, kMaxStreamListpackBytes);
    CompactReader node(CompactForm::listpack, listpack_);
    const uint64_t promised_live = next_number(node);
    const uint64_t promised_deleted = next_number(node);
    names_.clear();
    for (uint64_t left = next_number(node); left > 0; --left) names_.add(next_text(node));
    require_in_rdb(next_number(node) == 0, "a stream's node has a wrong head");
    const std::span<const std::string_view> names = names_.views();

    uint64_t live = 0;
    uint64_t deleted = 0;
    while (node.next(text_)) {
      const uint64_t flags = text_as_number();
      const StreamId id{base.ms + next_number(node), base.sequence + next_number(node)};
      read_fields(node, names, (flags & kEntrySharesNames) != 0);
      if ((flags & kEntryDeleted) != 0) {
        ++deleted;
        continue;
      }
      require_in_rdb(id > top_, "a stream's entries are out of order");
      top_ = id;
      visitor_.stream_entry(id, fields_, live++ == 0);
    }
    require_in_rdb(live == promised_live && deleted == promised_deleted,
                   "a stream's node has the wrong count");
    entries_ += live;
  }

  // Shared names are not copied, or a small node could cost gigabytes of copying.
  void read_fields(CompactReader& node, std::span<const std::string_view> names,
                   bool shares_names) {
    own_.clear();
    for (uint64_t left = shares_names ? names.size() : next_number(node); left > 0; --left) {
      if (!shares_names) own_.add(next_text(node));
      own_.add(next_text(node));
    }
    fields_.clear();
    const std::span<const std::string_view> own = own_.views();
    for (size_t i = 0; i < own.size(); ++i) {
      if (shares_names) fields_.push_back(names[i]);
      fields_.push_back(own[i]);
    }
    require_in_rdb(next_number(node) == own.size() + (shares_names ? 3 : 4),
                   "a stream's entry has the wrong count");
  }

  StreamId read_id() { return {input_.length(), input_.length()}; }
  int64_t read_time() { return static_cast<int64_t>(input_.little_endian(sizeof(int64_t))); }

  // Lists of pending entries ascend.
  StreamId read_pending_id(std::optional<StreamId>& previous) {
    input_.raw(StreamId::kKeyBytes, text_);
    const StreamId id = StreamId::at_end_of(text_);
    require_in_rdb(id > previous, "a stream's pending entries are out of order");
    previous = id;
    return id;
  }

  void read_history() {
    require_in_rdb(input_.length() == entries_, "a stream has the wrong length");
    const StreamId last_id = read_id();
    require_in_rdb(last_id >= top_, "a stream has entries past its last ID");
    if (tag_ == RdbTag::stream_1) return visitor_.stream_history(last_id, {}, entries_);
    read_id();  // the first entry's, which the entries tell too
    const StreamId max_deleted_id = read_id();
    visitor_.stream_history(last_id, max_deleted_id, input_.length());
  }

  void read_group() {
    input_.string(text_);
    const StreamId last_delivered = read_id();
    std::optional<int64_t> entries_read;
    if (tag_ != RdbTag::stream_1) entries_read = static_cast<int64_t>(input_.length());
    require_in_rdb(visitor_.stream_group(text_, last_delivered, entries_read),
                   "a stream has a group twice");
    StreamIdTally pending;
    std::optional<StreamId> previous;
    for (uint64_t left = input_.length(); left > 0; --left) {
      const StreamId id = read_pending_id(previous);
      const int64_t delivered_ms = read_time();
      visitor_.stream_pending(id, delivered_ms, input_.length());
      pending.add(id);
    }
    StreamIdTally owned;
    for (uint64_t left = input_.length(); left > 0; --left) read_consumer(owned);
    require_in_rdb(owned == pending, "a group's pending entries differ from its consumers'");
  }

  void read_consumer(StreamIdTally& owned) {
    input_.string(text_);
    require_in_rdb(visitor_.stream_consumer(text_, read_time()), "a group has a consumer twice");
    if (tag_ == RdbTag::stream_3) read_time();  // when it was last active, which 7.0 does not know
    std::optional<StreamId> previous;
    for (uint64_t left = input_.length(); left > 0; --left) {
      const StreamId id = read_pending_id(previous);
      visitor_.stream_owned(id);
      owned.add(id);
    }
  }

  RdbInput& input_;
  RdbTag tag_;
  RdbValueVisitor& visitor_;
  uint64_t entries_ = 0;
  StreamId top_;
  std::string listpack_;
  std::string text_;
  GatheredStrings names_;
  GatheredStrings own_;  // what one entry spells out
  std::vector<std::string_view> fields_;
};

}  // namespace

void read_rdb_stream(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor) {
  RdbStreamReader(input, tag, visitor).read();
}

}  // namespace fusee

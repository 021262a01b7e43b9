#include "gateway/types/stream_entries.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <vector>

#include "gateway/types/stream_layout.h"

namespace fusee {
namespace {

using stream_layout::kHeadEnd;

// Every change to a group rewrites these too, so they stay below the size of one tree node.
constexpr size_t kMaxPackedEntryBytes = 768;
constexpr unsigned kVarintMore = 0x80;

void append_varint(std::string& bytes, uint64_t number) {
  for (; number >= kVarintMore; number >>= 7) bytes += static_cast<char>(number | kVarintMore);
  bytes += static_cast<char>(number);
}

StreamEntry unpack_entry(std::string_view packed) {
  return {StreamId::at_end_of(packed.substr(0, StreamId::kKeyBytes)),
          Element({}, packed.substr(StreamId::kKeyBytes))};
}

}  // namespace

uint64_t StreamFields::next_number() {
  uint64_t number = 0;
  for (unsigned shift = 0;; shift += 7) {
    const auto byte = static_cast<uint8_t>(rest_.front());
    rest_.remove_prefix(1);
    number |= uint64_t{byte % kVarintMore} << shift;
    if (byte < kVarintMore) return number;
  }
}

std::string_view StreamFields::next() {
  const uint64_t length = next_number();
  const std::string_view text = rest_.substr(0, length);
  rest_.remove_prefix(length);
  return text;
}

void prefetch_stream_ids(Tree& tree, std::string_view prefix, std::span<const StreamId> ids) {
  if (ids.size() < 2 || !tree.is_remote()) return;
  std::vector<std::string> keys;
  for (const StreamId id : ids.first(std::min(ids.size(), kMaxPrefetchedStreamIds))) {
    keys.push_back(id.key(prefix));
  }
  tree.prefetch(keys);
}

Tree& StreamEntries::tree() const {
  return collection_->tree(stream_layout::kEntries);
}

uint64_t StreamEntries::packed_count() const {
  return std::max<size_t>(Packed(collection_->packed()).size(), 1) - 1;
}

Tree::Position StreamEntries::seek(StreamId id) const {
  const Packed packed(collection_->packed());
  uint64_t lesser = 0;
  for (size_t offset = kHeadEnd; offset < packed.end(); ++lesser) {
    const StreamId other = unpack_entry(packed.next(offset)).id;
    if (other == id) return {tree().size() + lesser, true};
    if (other > id) break;
  }
  return lesser > 0 ? Tree::Position{tree().size() + lesser} : tree().seek(id.key());
}

uint64_t StreamEntries::rank_after(StreamId id) const {
  if (id == StreamId::max()) return size();
  const Tree::Position position = seek(id);
  return position.rank + (position.found ? 1 : 0);
}

StreamId StreamEntries::id_at(uint64_t rank) const {
  StreamId id;
  read(rank, 1, Direction::forward, [&](const StreamEntry& entry) { id = entry.id; });
  return id;
}

void StreamEntries::prefetch(std::span<const StreamId> ids) const {
  prefetch_stream_ids(tree(), {}, ids);
}

void StreamEntries::read(uint64_t first, uint64_t count, Direction direction,
                         StreamEntry::Reader reader) const {
  const uint64_t tree_first = std::min(first, tree().size());
  const uint64_t tree_count = std::min(count, tree().size() - tree_first);
  const auto read_tree = [&] {
    tree().visit(tree_first, tree_count, direction, [&](Item& item) {
      reader({StreamId::at_end_of(item.key()), Element(item)});
      return true;
    });
  };
  if (tree_count == count) return read_tree();

  const Packed packed(collection_->packed());
  absl::InlinedVector<std::string_view, 16> newest(count - tree_count);
  size_t offset = packed.skip(kHeadEnd, first - tree_first);
  for (std::string_view& entry : newest) entry = packed.next(offset);
  direction == Direction::forward ? read_tree() : std::reverse(newest.begin(), newest.end());
  for (const std::string_view entry : newest) reader(unpack_entry(entry));
  if (direction == Direction::backward) read_tree();
}

void StreamEntries::append(StreamId id, std::span<const std::string_view> fields) {
  size_t bytes = StreamId::kKeyBytes;
  for (const std::string_view text : fields) bytes += text.size() + sizeof(uint64_t);
  std::string entry;
  entry.reserve(bytes);
  append_big_endian(entry, id.ms);
  append_big_endian(entry, id.sequence);
  append_varint(entry, fields.size());
  for (const std::string_view text : fields) {
    append_varint(entry, text.size());
    entry += text;
  }
  if (collection_->packed().size() - kHeadEnd + entry.size() <= kMaxPackedEntryBytes) {
    Packed::append(collection_->edit_packed(), entry);
    return;
  }
  move_packed_to_tree();
  tree().put(id.key(), std::string_view(entry).substr(StreamId::kKeyBytes));
}

void StreamEntries::move_packed_to_tree() {
  const Packed packed(collection_->packed());
  for (size_t offset = kHeadEnd; offset < packed.end();) {
    const std::string_view entry = packed.next(offset);
    tree().put(entry.substr(0, StreamId::kKeyBytes), entry.substr(StreamId::kKeyBytes));
  }
  Packed::erase(collection_->edit_packed(), kHeadEnd, packed_count());
}

void StreamEntries::erase(uint64_t first, uint64_t count) {
  const uint64_t tree_first = std::min(first, tree().size());
  const uint64_t tree_count = std::min(count, tree().size() - tree_first);
  tree().erase(tree_first, tree_count);
  if (tree_count == count) return;
  const size_t offset = Packed(collection_->packed()).skip(kHeadEnd, first - tree_first);
  Packed::erase(collection_->edit_packed(), offset, count - tree_count);
}

}  // namespace fusee

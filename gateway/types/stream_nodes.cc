#include "gateway/types/stream_nodes.h"

#include <xxhash.h>

#include <algorithm>

#include "gateway/text/numbers.h"

namespace fusee {
namespace {

using FieldList = std::span<const std::string_view>;

// DUMP and SAVE hold one node in memory.
constexpr uint64_t kMaxStreamNodeBytes = uint64_t{16} << 20;
constexpr uint64_t kEmptyListpackBytes = 7;

// What these take in a listpack, with the length that follows each element.
uint64_t listed_integer_bytes(uint64_t bits) {
  const auto number = static_cast<int64_t>(bits);
  if (number >= 0 && number < 128) return 2;
  uint64_t bytes = 3;
  for (const int width : {13, 16, 24, 32}) {
    if (number >> (width - 1) == number >> 63) return bytes;
    ++bytes;
  }
  return 10;
}

uint64_t listed_text_bytes(std::string_view text) {
  if (const auto number = parse_integer(text)) return listed_integer_bytes(*number);
  const uint64_t bytes = text.size() + (text.size() < 64 ? 1 : text.size() < 4096 ? 2 : 5);
  return bytes + (bytes < 128 ? 1 : bytes < 16'383 ? 2 : bytes < 2'097'151 ? 3 : 4);
}

uint64_t listed_names_bytes(FieldList fields) {
  uint64_t bytes = listed_integer_bytes(fields.size() / 2);
  for (size_t i = 0; i < fields.size(); i += 2) bytes += listed_text_bytes(fields[i]);
  return bytes;
}

// Flags, the ID as a difference, the names unless the node has them, values, and an element count.
uint64_t listed_entry_bytes(StreamId id, StreamId base, FieldList fields, bool shares_names) {
  uint64_t bytes = listed_integer_bytes(0) + listed_integer_bytes(id.ms - base.ms) +
                   listed_integer_bytes(id.sequence - base.sequence);
  for (size_t i = 1; i < fields.size(); i += 2) bytes += listed_text_bytes(fields[i]);
  if (shares_names) return bytes + listed_integer_bytes(3 + fields.size() / 2);
  return bytes + listed_names_bytes(fields) + listed_integer_bytes(4 + fields.size());
}

uint64_t digest_of_names(FieldList fields) {
  uint64_t digest = 0;
  for (size_t i = 0; i < fields.size(); i += 2) {
    digest = XXH3_64bits_withSeed(fields[i].data(), fields[i].size(), digest);
  }
  return digest;
}

bool has_room(const StreamNodes::Node& node, FieldList fields, StreamNodeLimits limits) {
  uint64_t bytes = node.listpack_bytes;
  for (const std::string_view text : fields) bytes += text.size();
  return bytes < kMaxStreamNodeBytes && (limits.bytes == 0 || bytes < limits.bytes) &&
         (limits.entries == 0 || node.entries < limits.entries);
}

}  // namespace

StreamNodes::Node StreamNodes::at(uint64_t rank) const {
  Node node = last();
  if (rank < tree().size()) {
    tree().at(rank, [&](Item& item) { node = stream_layout::record_in<Node>(item); });
  }
  return node;
}

uint64_t StreamNodes::rank_of(StreamId id) const {
  if (id >= last().first) return tree().size();
  const Tree::Position position = tree().seek(id.key());
  return position.found || position.rank == 0 ? position.rank : position.rank - 1;
}

void StreamNodes::for_each(absl::FunctionRef<void(const Node&)> read) const {
  tree().visit(0, tree().size(), Direction::forward, [&](Item& item) {
    read(stream_layout::record_in<Node>(item));
    return true;
  });
  if (last().entries > 0) read(last());
}

void StreamNodes::add_entry(StreamId id, FieldList fields, StreamNodeLimits limits) {
  const uint64_t digest = digest_of_names(fields);
  Node node = last();
  // A node that trimming has emptied may start after `id`, if the stream's last ID was set back.
  const bool follows = node.entries > 0 && node.first < id;
  uint64_t bytes = node.listpack_bytes;
  if (!follows || !has_room(node, fields, limits)) {
    if (follows) tree().put(node.first.key(), stream_layout::bytes_of(node));
    node = {.first = id, .names_digest = digest};
    // A node opens with its live and deleted counts, the names, and a zero.
    bytes = kEmptyListpackBytes + 3 * listed_integer_bytes(0) + listed_names_bytes(fields);
  }
  bytes += listed_entry_bytes(id, node.first, fields, digest == node.names_digest) +
           listed_integer_bytes(node.entries + 1) - listed_integer_bytes(node.entries);
  node.listpack_bytes = static_cast<uint32_t>(std::min(bytes, kMaxStreamNodeBytes));
  node.last = id;
  ++node.entries;
  set_last(node);
}

void StreamNodes::erase(uint64_t first, uint64_t count) {
  if (count == 0) return;
  if (first + count <= tree().size()) return tree().erase(first, count);
  set_last(first > 0 ? at(first - 1) : Node{});
  const uint64_t kept = first > 0 ? first - 1 : 0;
  tree().erase(kept, tree().size() - kept);
}

void StreamNodes::set_last(const Node& node) {
  stream_layout::Head head = stream_layout::read_head(*collection_);
  head.last_node = node;
  stream_layout::write_head(*collection_, head);
}

}  // namespace fusee

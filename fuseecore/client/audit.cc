#include "fuseecore/client/audit.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "fuseecore/index/lookup.h"
#include "fuseecore/tree/item_node.h"
#include "fuseecore/tree/node_store.h"

namespace fusee {
namespace {

constexpr size_t kMaxProblems = 20;

bool describes(const TreeRef& ref, const ObjectHeader& node, std::span<const TreeRef> children) {
  if (node.id() != ref.write_id || has_children(ref) == children.empty()) return false;
  if (height_of(ref) == 0) {
    const bool items = static_cast<NodeFormat>(node.value_type) == NodeFormat::items;
    return ref.count > 0 && ref.count == (items ? ItemNode(node.value()).size() : node.value_bytes);
  }
  uint64_t count = 0;
  for (const TreeRef& child : children) {
    if (height_of(child) + 1 != height_of(ref)) return false;
    count += child.count;
  }
  return count == ref.count;
}

class Auditor {
 public:
  explicit Auditor(Pool& pool) : pool_(pool), batch_(pool) {}

  AuditReport run() {
    std::vector<Subtable> pending{{pool_.layout().root_subtable(), 0, 0}};
    while (!pending.empty()) {
      const Subtable subtable = pending.back();
      pending.pop_back();
      check_subtable(subtable, pending);
    }
    report_.objects = reachable_.size();
    std::ranges::sort(reachable_);
    if (const auto twice = std::ranges::adjacent_find(reachable_); twice != reachable_.end()) {
      complain("is pointed to twice", {*twice});
    }
    for (uint64_t region = 0; region < pool_.regions(); ++region) check_blocks(region);
    return std::move(report_);
  }

 private:
  struct Subtable {
    Address address;
    uint32_t first_tag;
    uint32_t first_depth;
  };

  void complain(const char* what, Address address) {
    if (report_.problems.size() == kMaxProblems) return;
    report_.problems.push_back(fmt::format("address {:#x} {}", address.bytes, what));
  }

  // The primary's bytes; the backups must have the same from `compared_from` on.
  const std::byte* read_agreed(Address address, size_t length, size_t compared_from = 0) {
    const uint32_t replicas = std::max(pool_.replicas(address), 1U);
    std::byte* copies = scratch_.allocate(length * replicas);
    for (uint32_t replica = 0; replica < replicas; ++replica) {
      batch_.read(address, copies + replica * length, length, replica);
    }
    batch_.run();
    for (uint32_t backup = 1; backup < replicas; ++backup) {
      if (!std::equal(copies + compared_from, copies + length,
                      copies + backup * length + compared_from)) {
        complain("differs between replicas", address);
      }
    }
    return copies;
  }

  const ObjectHeader* reach(ObjectRef place) {
    reachable_.push_back(place.address.bytes);
    const size_t available = bytes_of(place.size_class);
    const ObjectHeader* object = batch_.fetch(place.address, available, scratch_);
    batch_.run();
    if (!object->intact(available) || (object->write_id & kRetiredBit) != 0) {
      complain("is reachable but damaged or retired", place.address);
      return nullptr;
    }
    read_agreed(place.address, (object->total_bytes() + 7) / 8 * 8);
    return object;
  }

  void check_tree(const TreeRef& root) {
    for (std::vector<TreeRef> pending{root}; !pending.empty();) {
      const TreeRef node = pending.back();
      pending.pop_back();
      scratch_.reset();
      const ObjectHeader* object = reach(object_of(node));
      if (object == nullptr) continue;
      const std::vector<TreeRef> children = children_of(*object);
      pending.insert(pending.end(), children.begin(), children.end());
      if (!describes(node, *object, children)) {
        complain("is not the tree node that its parent describes", object_of(node).address);
      }
    }
  }

  void check_subtable(const Subtable& subtable, std::vector<Subtable>& pending) {
    ++report_.subtables;
    scratch_.reset();
    SubtableHead head{};
    std::memcpy(static_cast<void*>(&head), read_agreed(subtable.address, sizeof head), sizeof head);
    if (!head.control.is_empty()) complain("is in the middle of a split", subtable.address);
    const uint32_t depth = std::min(head.control.depth(), kMaxDepth);
    for (uint32_t level = subtable.first_depth; level < depth; ++level) {
      reachable_.push_back(head.children[level].bytes);
      pending.push_back({head.children[level], subtable.first_tag | split_bit(level), level + 1});
    }

    std::vector<Word> words(subtable_words(pool_.geometry()));
    const size_t bytes = words.size() * sizeof(Word);
    std::memcpy(static_cast<void*>(words.data()), read_agreed(slot_at(subtable.address, 0), bytes),
                bytes);
    if (shows_split(words, depth)) complain("has a word from a later split", subtable.address);
    names_.clear();
    for (size_t position = 0; position < words.size(); ++position) {
      if (!words[position].is_empty()) check_slot(subtable, depth, position, words[position]);
    }
  }

  void check_slot(const Subtable& subtable, uint32_t depth, size_t position, Word word) {
    const Address slot = slot_at(subtable.address, position);
    if (word.kind() != WordKind::value) return complain("is held by an unfinished write", slot);
    scratch_.reset();
    const ObjectHeader* object = reach(word.object());
    if (object == nullptr) return;
    ++report_.keys;
    const KeyId key = KeyId::of(pool_.geometry().hash_seed, *object);
    const bool in_its_buckets = std::ranges::any_of(
        key.hash.buckets(pool_.geometry().subtable_groups),
        [&](size_t start) { return position > start && position < start + kCombinedWords; });
    if (!in_its_buckets || first_tag(key.hash.tag(), depth) != subtable.first_tag ||
        word.fingerprint() != key.hash.fingerprint()) {
      complain("holds a key that no lookup would find there", slot);
    }
    if (!names_.emplace(key.space, key.name).second) complain("holds a key's second copy", slot);
    // Checking a tree reuses the memory that the object lies in.
    std::vector<TreeRef> roots;
    if (const TreeRef name = name_tree_of(*object)) roots.push_back(name);
    for_each_value_tree(*object, [&](const TreeRef& root) { roots.push_back(root); });
    for (const TreeRef& root : roots) check_tree(root);
  }

  void check_blocks(uint64_t region) {
    const Layout& layout = pool_.layout();
    for (uint32_t block = layout.first_data_block(region); block < layout.first_block(region + 1);
         ++block) {
      scratch_.reset();
      BlockEntry entry;
      batch_.read(layout.block_entry(block), &entry, sizeof entry);
      const auto* states = reinterpret_cast<const ObjectState*>(
          read_agreed(layout.free_map(block), layout.free_map_bytes()));
      const uint64_t start = layout.block_start(block).bytes;
      auto next = std::ranges::lower_bound(reachable_, start);
      for (uint32_t index = 0; index < layout.free_map_bytes(); ++index) {
        const Address place{start + index * kMinObjectBytes};
        const auto first = next;
        while (next != reachable_.end() && *next < place.bytes + kMinObjectBytes) ++next;
        const bool used =
            states[index] == ObjectState::used && entry.state != BlockEntry::State::free;
        if (used && next == first) complain("is in use, but nothing points to it", place);
        if (!used && next != first) complain("is reachable, but marked free", place);
      }
    }
  }

  Pool& pool_;
  Batch batch_;
  Scratch scratch_;
  AuditReport report_;
  std::vector<uint64_t> reachable_;
  std::set<std::pair<uint32_t, std::string>> names_;
};

}  // namespace

AuditReport audit(Pool& pool) {
  return Auditor(pool).run();
}

}  // namespace fusee

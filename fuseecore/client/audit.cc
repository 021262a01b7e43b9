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
constexpr size_t kNodesAtOnce = 256;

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
      pool_.scheduler().yield();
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

  // The same bytes on every replica.
  struct Copies {
    Address address;
    size_t length = 0;
    uint32_t replicas = 0;
    const std::byte* bytes = nullptr;

    [[nodiscard]] const ObjectHeader& object() const {
      return *reinterpret_cast<const ObjectHeader*>(bytes);
    }
  };

  Copies read_copies(Address address, size_t length) {
    const uint32_t replicas = std::max(pool_.replicas(address), 1U);
    std::byte* bytes = scratch_.allocate(length * replicas);
    for (uint32_t replica = 0; replica < replicas; ++replica) {
      batch_.read(address, bytes + replica * length, length, replica);
    }
    return {address, length, replicas, bytes};
  }

  // For an object, whose usage is not replicated.
  void require_agreement(const Copies& copies, size_t length) {
    for (uint32_t backup = 1; backup < copies.replicas; ++backup) {
      const std::byte* other = copies.bytes + backup * copies.length;
      if (std::memcmp(copies.bytes, other, offsetof(ObjectHeader, usage)) != 0 ||
          std::memcmp(copies.bytes + kFixedPartOffset, other + kFixedPartOffset,
                      length - kFixedPartOffset) != 0) {
        complain("differs between replicas", copies.address);
      }
    }
  }

  // In one round trip. Damaged objects come back null.
  std::vector<const ObjectHeader*> reach(std::span<const ObjectRef> places) {
    scratch_.reset();
    std::vector<Copies> all;
    for (const ObjectRef& place : places) {
      reachable_.push_back(place.address.bytes);
      all.push_back(read_copies(place.address, bytes_of(place.size_class)));
    }
    batch_.run();
    std::vector<const ObjectHeader*> objects;
    for (const Copies& copies : all) {
      const ObjectHeader& object = copies.object();
      const bool sound = object.intact(copies.length) && (object.write_id & kRetiredBit) == 0;
      if (sound) {
        require_agreement(copies, object.total_bytes());
      } else {
        complain("is reachable but damaged or retired", copies.address);
      }
      objects.push_back(sound ? &object : nullptr);
    }
    return objects;
  }

  void check_trees() {
    while (!trees_.empty()) {
      std::vector<TreeRef> nodes;
      std::vector<ObjectRef> places;
      for (; !trees_.empty() && nodes.size() < kNodesAtOnce; trees_.pop_back()) {
        places.push_back(object_of(nodes.emplace_back(trees_.back())));
      }
      const std::vector<const ObjectHeader*> objects = reach(places);
      for (size_t i = 0; i < nodes.size(); ++i) {
        if (objects[i] == nullptr) continue;
        const std::vector<TreeRef> children = children_of(*objects[i]);
        trees_.insert(trees_.end(), children.begin(), children.end());
        if (!describes(nodes[i], *objects[i], children)) {
          complain("is not the tree node that its parent describes", places[i].address);
        }
      }
    }
  }

  void check_subtable(const Subtable& subtable, std::vector<Subtable>& pending) {
    ++report_.subtables;
    scratch_.reset();
    std::vector<Word> words(subtable_words(pool_.geometry()));
    const Copies copies = read_copies(subtable.address, slot_at({}, words.size()).bytes);
    batch_.run();
    require_agreement(copies, copies.length);
    SubtableHead head{};
    std::memcpy(static_cast<void*>(&head), copies.bytes, sizeof head);
    std::memcpy(static_cast<void*>(words.data()), copies.bytes + sizeof head,
                words.size() * sizeof(Word));

    if (!head.control.is_empty()) complain("is in the middle of a split", subtable.address);
    const uint32_t depth = std::min(head.control.depth(), kMaxDepth);
    for (uint32_t level = subtable.first_depth; level < depth; ++level) {
      reachable_.push_back(head.children[level].bytes);
      pending.push_back({head.children[level], subtable.first_tag | split_bit(level), level + 1});
    }

    if (shows_split(words, depth)) complain("has a word from a later split", subtable.address);
    std::vector<size_t> positions;
    std::vector<ObjectRef> places;
    for (size_t position = 0; position < words.size(); ++position) {
      if (words[position].kind() == WordKind::value) {
        positions.push_back(position);
        places.push_back(words[position].object());
      } else if (!words[position].is_empty()) {
        complain("is held by an unfinished write", slot_at(subtable.address, position));
      }
    }
    names_.clear();
    const std::vector<const ObjectHeader*> objects = reach(places);
    for (size_t i = 0; i < objects.size(); ++i) {
      if (objects[i] != nullptr)
        check_key(subtable, depth, positions[i], words[positions[i]], objects[i]);
    }
    check_trees();
  }

  void check_key(const Subtable& subtable, uint32_t depth, size_t position, Word word,
                 const ObjectHeader* object) {
    const Address slot = slot_at(subtable.address, position);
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
    if (const TreeRef name = name_tree_of(*object)) trees_.push_back(name);
    for_each_value_tree(*object, [this](const TreeRef& root) { trees_.push_back(root); });
  }

  void check_blocks(uint64_t region) {
    const Layout& layout = pool_.layout();
    for (uint32_t block = layout.first_data_block(region); block < layout.first_block(region + 1);
         ++block) {
      scratch_.reset();
      BlockEntry entry;
      batch_.read(layout.block_entry(block), &entry, sizeof entry);
      const Copies map = read_copies(layout.free_map(block), layout.free_map_bytes());
      batch_.run();
      const auto* states = reinterpret_cast<const ObjectState*>(map.bytes);
      const uint64_t start = layout.block_start(block).bytes;
      auto next = std::ranges::lower_bound(reachable_, start);
      for (uint32_t index = 0; index < layout.free_map_bytes(); ++index) {
        const Address place{start + index * kMinObjectBytes};
        const auto first = next;
        while (next != reachable_.end() && *next < place.bytes + kMinObjectBytes) ++next;
        // Owners go on taking retired objects back, so replicas need agree only on what is used.
        for (uint32_t replica = 0; replica < map.replicas; ++replica) {
          const bool used = states[replica * map.length + index] == ObjectState::used &&
                            entry.state != BlockEntry::State::free;
          if (used && next == first) complain("is in use, but nothing points to it", place);
          if (!used && next != first) complain("is reachable, but marked free", place);
        }
      }
    }
  }

  Pool& pool_;
  Batch batch_;
  Scratch scratch_;
  AuditReport report_;
  std::vector<uint64_t> reachable_;
  std::vector<TreeRef> trees_;
  std::set<std::pair<uint32_t, std::string>> names_;
};

}  // namespace

AuditReport audit(Pool& pool) {
  return Auditor(pool).run();
}

}  // namespace fusee

#include "fuseecore/tree/tree.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <stdexcept>

#include "fuseecore/tree/path.h"

namespace fusee {
namespace {

// A visitor may stop early, so batches start small and double.
constexpr size_t kFirstBatchNodes = 8;
constexpr size_t kMaxBatchNodes = 256;
// More would push each other out of the cache.
constexpr size_t kMaxPrefetchedPaths = 1024;

// Loads the paths level by level. `choose(i, ref, node)` gives the child that path i takes.
template <typename Chooser>
void load_paths(Forest& forest, const TreeRef& root, size_t paths, Chooser choose) {
  if (!forest.is_remote() || paths < 2 || height_of(root) == 0) return;
  std::vector<TreeRef> reached(std::min(paths, kMaxPrefetchedPaths), root);
  const auto identity = [](const TreeRef& ref) { return std::pair(ref.place, ref.write_id); };
  for (uint32_t height = height_of(root);; --height) {
    std::vector<TreeRef> distinct = reached;
    std::ranges::sort(distinct, {}, identity);
    const auto same = [&](const TreeRef& a, const TreeRef& b) {
      return identity(a) == identity(b);
    };
    distinct.erase(std::unique(distinct.begin(), distinct.end(), same), distinct.end());
    const std::vector<LoadedNode> nodes = forest.load(distinct);
    if (height == 0) return;
    for (size_t i = 0; i < reached.size(); ++i) {
      const auto at = std::ranges::lower_bound(distinct, identity(reached[i]), {}, identity);
      const ItemNode node = nodes[at - distinct.begin()].cells();
      reached[i] = node.child(choose(i, reached[i], node));
    }
  }
}

}  // namespace

std::string_view Item::key() {
  const Cell cell = ItemNode(leaf_)[index_];
  return cell.has(Cell::kKeyLink) ? fetch(cell.key_link(), long_key_) : cell.key();
}

std::string_view Item::value() {
  const Cell cell = ItemNode(leaf_)[index_];
  return cell.has(Cell::kValueLink) ? fetch(cell.link(), long_value_) : cell.value();
}

uint64_t Item::key_size() const {
  const Cell cell = ItemNode(leaf_)[index_];
  return cell.has(Cell::kKeyLink) ? cell.key_link().count : cell.key().size();
}

uint64_t Item::value_size() const {
  const Cell cell = ItemNode(leaf_)[index_];
  return cell.has(Cell::kValueLink) ? cell.link().count : cell.value().size();
}

std::string_view Item::fetch(const TreeRef& link, std::string& into) {
  if (forest_.is_remote() && neighbours_end_ > neighbours_begin_ + 1) {
    std::vector<TreeRef> links;
    for (size_t i = neighbours_begin_; i < neighbours_end_; ++i) {
      ItemNode(leaf_)[i].for_each_link([&](const char* at) {
        const auto neighbour = load_unaligned<TreeRef>(at);
        if (height_of(neighbour) == 0) links.push_back(neighbour);
      });
    }
    neighbours_end_ = 0;
    std::ignore = forest_.load(links);
  }
  if (into.empty()) forest_.read_spilled(link, link.count, into);
  return into;
}

// One call of visit(). Ranges are counted from the start of the node at hand.
class Tree::Walk {
 public:
  Walk(Forest& forest, Direction direction, Visitor visitor)
      : forest_(forest), backward_(direction == Direction::backward), visitor_(visitor) {}

  bool visit(const TreeRef& ref, const LoadedNode& node, uint64_t begin, uint64_t end) {
    return height_of(ref) == 0 ? visit_items(node, begin, end) : visit_children(node, begin, end);
  }

 private:
  bool visit_items(const LoadedNode& leaf, size_t begin, size_t end) {
    Item item(forest_, leaf.payload, 0);
    item.neighbours_begin_ = begin;
    item.neighbours_end_ = end;
    for (size_t i = 0; i < end - begin; ++i) {
      item.index_ = backward_ ? end - 1 - i : begin + i;
      item.long_key_.clear();
      item.long_value_.clear();
      if (!visitor_(item)) return false;
    }
    return true;
  }

  bool visit_children(const LoadedNode& node, uint64_t begin, uint64_t end) {
    absl::InlinedVector<TreeRef, 8> children;
    absl::InlinedVector<uint64_t, 8> starts;
    for (uint64_t index = 0, start = 0; start < end; ++index) {
      const TreeRef child = node.cells().child(index);
      if (start + child.count > begin) {
        children.push_back(child);
        starts.push_back(start);
      }
      start += child.count;
    }
    if (backward_) {
      std::ranges::reverse(children);
      std::ranges::reverse(starts);
    }
    std::vector<LoadedNode> batch;
    // Asked once: the answer can change whenever the walk suspends.
    const bool remote = forest_.is_remote();
    for (size_t i = 0, batch_start = 0; i < children.size(); ++i) {
      if (remote && i == batch_start + batch.size()) {
        batch_start = i;
        batch = forest_.load(
            std::span(children).subspan(i, std::min(batch_nodes_, children.size() - i)));
        if (batch.size() == batch_nodes_) batch_nodes_ = std::min(2 * batch_nodes_, kMaxBatchNodes);
      }
      if (!visit(children[i], batch.empty() ? forest_.load(children[i]) : batch[i - batch_start],
                 std::max(begin, starts[i]) - starts[i],
                 std::min(end - starts[i], children[i].count))) {
        return false;
      }
    }
    return true;
  }

  Forest& forest_;
  bool backward_;
  Visitor visitor_;
  size_t batch_nodes_ = kFirstBatchNodes;
};

void Tree::require_ranks(uint64_t first, uint64_t count) const {
  if (first > size() || count > size() - first) throw std::out_of_range("no such rank in a tree");
}

void Tree::begin_edit(bool grows) {
  if (readers_ > 0) throw std::logic_error("a tree was edited by its own visitor");
  if (!std::exchange(edited_, true)) forest_->note_edited(*this);
  grew_ |= grows;
}

Tree::Position Tree::seek(std::string_view key) {
  Path path(*forest_, root_);
  const bool found = path.find(key);
  return {path.rank(), found};
}

uint64_t Tree::rank_after_prefix(std::string_view prefix) {
  std::string next(prefix.substr(0, prefix.find_last_not_of('\xff') + 1));
  if (next.empty()) return size();
  next.back() = static_cast<char>(static_cast<uint8_t>(next.back()) + 1);
  return seek(next).rank;
}

bool Tree::find(std::string_view key, Reader read) {
  Path path(*forest_, root_);
  if (!path.find(key)) return false;
  ++readers_;
  const absl::Cleanup done = [this] { --readers_; };
  Item item(*forest_, path.leaf(), path.index());
  read(item);
  return true;
}

std::optional<std::string> Tree::get(std::string_view key) {
  std::optional<std::string> value;
  find(key, [&](Item& item) { value = item.value(); });
  return value;
}

void Tree::replace_value(Path& path, std::string_view value) {
  const Cell old = path.cell();
  if (!old.has(Cell::kValueLink) && old.value() == value) return;
  const Cell item = forest_->with_value(old, value);
  begin_edit(item.has(Cell::kValueLink) || item.bytes().size() > old.bytes().size());
  path.replace(item);
  forest_->limit_drafts();
}

void Tree::insert_item(Path& path, std::string_view key, std::string_view value) {
  begin_edit(true);
  path.insert(forest_->make_item(key, value));
  forest_->limit_drafts();
}

bool Tree::put(std::string_view key, std::string_view value) {
  Path path(*forest_, root_);
  const bool found = path.find(key);
  found ? replace_value(path, value) : insert_item(path, key, value);
  return !found;
}

bool Tree::erase(std::string_view key) {
  Path path(*forest_, root_);
  if (!path.find(key)) return false;
  begin_edit(false);
  path.erase();
  forest_->limit_drafts();
  return true;
}

void Tree::insert(uint64_t rank, std::string_view value) {
  require_ranks(rank, 0);
  Path path(*forest_, root_);
  path.go_to(rank);
  insert_item(path, {}, value);
}

void Tree::at(uint64_t rank, Reader read) {
  require_ranks(rank, 1);
  Path path(*forest_, root_);
  path.go_to(rank);
  ++readers_;
  const absl::Cleanup done = [this] { --readers_; };
  Item item(*forest_, path.leaf(), path.index());
  read(item);
}

bool Tree::visit(uint64_t first, uint64_t count, Direction direction, Visitor visitor) {
  require_ranks(first, count);
  if (count == 0) return true;
  ++readers_;
  const absl::Cleanup done = [this] { --readers_; };
  return Walk(*forest_, direction, visitor)
      .visit(root_, forest_->load(root_), first, first + count);
}

void Tree::set_value(uint64_t rank, std::string_view value) {
  require_ranks(rank, 1);
  Path path(*forest_, root_);
  path.go_to(rank);
  replace_value(path, value);
}

void Tree::erase(uint64_t first, uint64_t count) {
  require_ranks(first, count);
  if (count == 0) return;
  begin_edit(false);
  if (count == size()) return forest_->drop_tree(std::exchange(root_, {}));
  Path path(*forest_, root_);
  size_t parts = 0;
  for (; count > 0; ++parts) count -= path.erase_some(first, count);
  if (parts > 1) {
    for (const uint64_t edge : {std::max<uint64_t>(first, 1) - 1, std::min(first, size() - 1)}) {
      path.go_to(edge);
      path.mend();
    }
  }
  forest_->limit_drafts();
}

bool Tree::is_remote() const {
  return forest_->is_remote();
}

void Tree::prefetch(std::span<const std::string> keys) {
  Path path(*forest_, root_);
  load_paths(*forest_, root_, keys.size(), [&](size_t i, const TreeRef& /*ref*/, ItemNode node) {
    return path.child_for(node, keys[i]);
  });
}

void Tree::prefetch(std::span<const uint64_t> ranks) {
  if (!is_remote()) return;
  std::vector<uint64_t> within(ranks.begin(), ranks.end());
  load_paths(*forest_, root_, ranks.size(), [&](size_t i, const TreeRef& ref, ItemNode node) {
    return Path::child_for(node, ref.count, within[i]);
  });
}

}  // namespace fusee

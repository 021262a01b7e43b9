#include "fuseecore/tree/path.h"

#include <algorithm>

namespace fusee {
namespace {

// The first index in [low, high) for which `holds` is false.
template <typename Predicate>
size_t first_failing(size_t low, size_t high, Predicate holds) {
  while (low < high) {
    const size_t middle = (low + high) / 2;
    if (holds(middle)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

std::string separator(std::string_view key, bool cut, const TreeRef& child) {
  std::string cell;
  Cell::start(cell, key, cut);
  Cell::end_with_link(cell, child);
  return cell;
}

// The shortest one that tells two neighbouring items apart.
std::string separator_between(Cell left, Cell right, const TreeRef& child) {
  const std::string_view low = left.key();
  const std::string_view high = right.key();
  const size_t common = std::ranges::mismatch(low, high).in1 - low.begin();
  const bool cut = common == high.size() || (common == low.size() && left.has(Cell::kCut));
  return separator(high.substr(0, cut ? common : common + 1), cut, child);
}

void append_cells(std::string& node, ItemNode from, size_t first) {
  for (size_t i = first; i < from.size(); ++i) {
    insert_cell(node, ItemNode(node).size(), from[i].bytes());
  }
}

}  // namespace

Path::Step& Path::step_to(const TreeRef& node) {
  return steps_.emplace_back(Step{node, node ? forest_.load(node) : LoadedNode{ItemNode::kEmpty}});
}

int Path::compare(std::string_view key, Cell item) {
  if (!item.has(Cell::kCut)) return key.compare(item.key());
  if (!key.starts_with(item.key())) return key.compare(item.key());
  const TreeRef link = item.key_link();
  std::string stored;
  forest_.read_spilled(link, std::min<uint64_t>(link.count, key.size() + 1), stored);
  return key.compare(stored);
}

bool Path::reaches(std::string_view key, Cell separator) {
  if (!separator.has(Cell::kCut) || !key.starts_with(separator.key())) {
    return key >= separator.key();
  }
  TreeRef node = separator.link();
  while (height_of(node) > 0) node = forest_.load(node).cells().child(0);
  return compare(key, forest_.load(node).cells()[0]) >= 0;
}

size_t Path::child_for(ItemNode node, std::string_view key) {
  return first_failing(1, node.size(), [&](size_t i) { return reaches(key, node[i]); }) - 1;
}

size_t Path::child_for(ItemNode node, uint64_t items, uint64_t& rank) {
  size_t index = 0;
  if (rank <= items / 2) {
    for (; index + 1 < node.size() && rank >= node.child(index).count; ++index) {
      rank -= node.child(index).count;
    }
    return index;
  }
  for (index = node.size() - 1; (items -= node.child(index).count) > rank;) --index;
  rank -= items;
  return index;
}

bool Path::find(std::string_view key) {
  steps_.clear();
  Step* step = &step_to(root_);
  while (height_of(step->ref) > 0) {
    step->index = child_for(step->node.cells(), key);
    step = &step_to(step->node.cells().child(step->index));
  }
  const ItemNode items = step->node.cells();
  bool found = false;
  step->index = first_failing(0, items.size(), [&](size_t i) {
    const int order = compare(key, items[i]);
    found |= order == 0;
    return order > 0;
  });
  return found;
}

void Path::go_to(uint64_t rank) {
  steps_.clear();
  Step* step = &step_to(root_);
  while (height_of(step->ref) > 0) {
    step->index = child_for(step->node.cells(), step->ref.count, rank);
    step = &step_to(step->node.cells().child(step->index));
  }
  step->index = rank;
}

uint64_t Path::rank() const {
  uint64_t rank = index();
  for (const Step& step : std::span(steps_).first(steps_.size() - 1)) {
    rank += step.node.cells().items_before(step.index);
  }
  return rank;
}

// Takes the cells of the highest node on the way that has whole children in the range. Merging
// waits for the range's last part, or it would draw the rest in leaf by leaf.
uint64_t Path::erase_some(uint64_t first, uint64_t count) {
  steps_.clear();
  Step* step = &step_to(root_);
  while (height_of(step->ref) > 0) {
    const ItemNode node = step->node.cells();
    step->index = child_for(node, step->ref.count, first);
    uint64_t items = 0;
    size_t end = step->index;
    while (first == 0 && end < node.size() && items + node.child(end).count <= count) {
      items += node.child(end++).count;
    }
    if (items > 0) {
      erase_cells_here(end - step->index, items, items == count);
      return items;
    }
    step = &step_to(node.child(step->index));
  }
  step->index = first;
  const uint64_t items = std::min(count, step->ref.count - first);
  erase_cells_here(items, items, items == count);
  return items;
}

std::string& Path::edit_last() {
  Step& last = steps_.back();
  return last.ref ? forest_.edit(last.ref, last.node.payload) : forest_.draft(last.ref, 0);
}

void Path::insert(Cell item) {
  const auto at_end = [](const Step& step) {
    return step.index + (height_of(step.ref) > 0 ? 1 : 0) == step.node.cells().size();
  };
  Cut cut = Cut::middle;
  if (std::ranges::all_of(steps_, at_end)) cut = Cut::before_last;
  if (std::ranges::all_of(steps_, [](const Step& step) { return step.index == 0; })) {
    cut = Cut::after_first;
  }
  insert_cell(edit_last(), index(), item.bytes());
  relink(1, cut, false);
}

void Path::replace(Cell item) {
  if (cell().has(Cell::kValueLink)) forest_.drop_tree(cell().link());
  const bool shrinks = item.bytes().size() < cell().bytes().size();
  std::string& node = edit_last();
  erase_cells(node, index(), 1);
  insert_cell(node, index(), item.bytes());
  relink(0, Cut::middle, shrinks);
}

void Path::erase_cells_here(size_t cells, uint64_t items, bool merging) {
  std::string& node = edit_last();
  for (size_t i = index(); i < index() + cells; ++i) {
    ItemNode(node)[i].for_each_link(
        [this](const char* link) { forest_.drop_tree(load_unaligned<TreeRef>(link)); });
  }
  erase_cells(node, index(), cells);
  relink(-static_cast<int64_t>(items), Cut::middle, merging);
}

void Path::mend() {
  edit_last();
  relink(0, Cut::middle, true);
}

// Carries a change to the last node up to the root.
void Path::relink(int64_t added_items, Cut cut, bool merging) {
  steps_.back().ref.count += added_items;
  for (size_t level = steps_.size() - 1; level > 0; --level) {
    const TreeRef& child = steps_[level].ref;
    Step& step = steps_[level - 1];
    std::string& parent = forest_.edit(step.ref, step.node.payload);
    step.ref.count += added_items;
    if (child.count == 0) {
      forest_.drop_node(child);
      erase_cells(parent, step.index, 1);
      continue;
    }
    set_child(parent, step.index, child);
    if (merging && ItemNode(parent).size() > 1 &&
        forest_.load(child).payload.size() < forest_.node_bytes() / 3) {
      if (step.index > 0) --step.index;
      merge(parent, step.index);
    }
    split(parent, step.index, cut);
  }
  root_ = steps_.front().ref;
  settle_root(cut);
}

void Path::settle_root(Cut cut) {
  if (root_.count == 0) return forest_.drop_node(std::exchange(root_, {}));
  while (forest_.load(root_).payload.size() > forest_.node_bytes()) {
    const TreeRef child = root_;
    std::string& parent = forest_.draft(root_, height_of(child) + 1);
    insert_cell(parent, 0, separator({}, false, child));
    split(parent, 0, cut);
  }
  while (height_of(root_) > 0) {
    const LoadedNode root = forest_.load(root_);
    if (root.cells().size() > 1) return;
    forest_.drop_node(std::exchange(root_, root.cells().child(0)));
  }
}

void Path::merge(std::string& parent, size_t left_index) {
  TreeRef left = ItemNode(parent).child(left_index);
  const Cell between = ItemNode(parent)[left_index + 1];
  const TreeRef right = between.link();
  const LoadedNode moved = forest_.load(right);
  std::string& node = forest_.edit(left, forest_.load(left).payload);
  const bool inner = height_of(left) > 0;
  if (inner) {
    insert_cell(node, ItemNode(node).size(),
                separator(between.key(), between.has(Cell::kCut), moved.cells().child(0)));
  }
  append_cells(node, moved.cells(), inner ? 1 : 0);
  forest_.drop_node(right);
  left.count += right.count;
  set_child(parent, left_index, left);
  erase_cells(parent, left_index + 1, 1);
}

// Does nothing to a child that fits. The child must be a draft.
void Path::split(std::string& parent, size_t index, Cut cut) {
  TreeRef left = ItemNode(parent).child(index);
  const LoadedNode loaded = forest_.load(left);
  if (loaded.payload.size() <= forest_.node_bytes()) return;
  const ItemNode cells = loaded.cells();
  size_t kept = cut == Cut::after_first ? 1 : cells.size() - 1;
  if (cut == Cut::middle) {
    const size_t half = cells.start_of(cells.size()) / 2;
    kept = first_failing(1, kept, [&](size_t i) { return cells.start_of(i) < half; });
  }

  const bool inner = height_of(left) > 0;
  TreeRef right{.count = left.count - (inner ? cells.items_before(kept) : kept)};
  left.count -= right.count;
  append_cells(forest_.draft(right, height_of(left)), cells, kept);
  const Cell first = cells[kept];
  insert_cell(parent, index + 1,
              inner ? separator(first.key(), first.has(Cell::kCut), right)
                    : separator_between(cells[kept - 1], first, right));
  erase_cells(forest_.edit(left, loaded.payload), kept, cells.size() - kept);
  set_child(parent, index, left);
  split(parent, index + 1, Cut::middle);
  split(parent, index, Cut::middle);
}

}  // namespace fusee

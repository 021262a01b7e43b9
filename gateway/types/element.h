#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <string_view>

#include "fuseecore/tree/tree.h"

namespace fusee {

// In a tree, a member's name follows this much of its hash.
inline constexpr size_t kMemberHashBytes = 6;

// One element of a collection, packed or not, lent to a visitor. A set's have only names, and a
// list's only values. Long ones are fetched only if asked for.
class Element {
 public:
  using Reader = absl::FunctionRef<void(Element&)>;
  using Visitor = absl::FunctionRef<bool(Element&)>;  // returns whether to go on

  Element(std::string_view name, std::string_view value) : name_(name), value_(value) {}
  explicit Element(Item& item) : item_(&item) {}

  [[nodiscard]] bool is_packed() const { return item_ == nullptr; }
  [[nodiscard]] std::string_view name() const {
    return item_ != nullptr ? item_->key().substr(kMemberHashBytes) : name_;
  }
  [[nodiscard]] std::string_view value() const {
    return item_ != nullptr ? item_->value() : value_;
  }
  [[nodiscard]] uint64_t value_size() const {
    return item_ != nullptr ? item_->value_size() : value_.size();
  }
  [[nodiscard]] bool has_value(std::string_view text) const {
    return value_size() == text.size() && value() == text;
  }

 private:
  Item* item_ = nullptr;
  std::string_view name_;
  std::string_view value_;
};

}  // namespace fusee

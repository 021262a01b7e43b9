#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace fusee {

// The ways in which Redis has packed a small collection into one string.
enum class CompactForm : uint8_t { zipmap, ziplist, intset, listpack };

// Gives the elements of such a string in order, and throws RdbError at the first flaw.
class CompactReader {
 public:
  // `bytes` must outlive this.
  CompactReader(CompactForm form, std::string_view bytes);

  // False at the end. Integers come as text.
  bool next(std::string& element);

 private:
  void require(bool holds, std::string_view finding) const;
  std::string_view take(uint64_t size);
  uint8_t take_byte() { return static_cast<uint8_t>(take(1).front()); }
  int64_t take_integer(size_t width);
  [[nodiscard]] size_t offset() const { return size_ - rest_.size(); }

  bool reach_end();
  void read_from_zipmap(std::string& element);
  void read_from_ziplist(std::string& element);
  void read_from_intset(std::string& element);
  void read_from_listpack(std::string& element);

  CompactForm form_;
  std::string_view rest_;
  size_t size_;
  uint64_t elements_ = 0;
  std::optional<uint64_t> promised_elements_;
  size_t previous_offset_ = 0;  // where the last element began
  uint64_t promised_tail_offset_ = 0;
  size_t integer_width_ = 0;
  int64_t previous_integer_ = 0;
};

}  // namespace fusee

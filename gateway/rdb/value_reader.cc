#include "gateway/rdb/value_reader.h"

#include <bit>
#include <cmath>
#include <cstdlib>
#include <limits>

#include "gateway/rdb/compact_reader.h"
#include "gateway/rdb/stream_reader.h"

namespace fusee {
namespace {

// In place of the length of a score's text.
constexpr uint8_t kScoreIsNan = 253, kScoreIsInfinity = 254, kScoreIsMinusInfinity = 255;

double score_in_text(const std::string& text) {
  char* end = nullptr;
  const double score = std::strtod(text.c_str(), &end);
  require_in_rdb(!text.empty() && end == text.c_str() + text.size(), "a score is not a number");
  return score;
}

// A list, set, hash or sorted set.
class RdbCollectionReader {
 public:
  RdbCollectionReader(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor)
      : input_(input), tag_(tag), type_(type_of_rdb_value(tag)), visitor_(visitor) {}

  bool read() {
    switch (tag_) {
      case RdbTag::hash_zipmap:
        read_compact(CompactForm::zipmap);
        break;
      case RdbTag::set_intset:
        read_compact(CompactForm::intset);
        break;
      case RdbTag::list_ziplist:
      case RdbTag::zset_ziplist:
      case RdbTag::hash_ziplist:
        read_compact(CompactForm::ziplist);
        break;
      case RdbTag::set_listpack:
      case RdbTag::zset_listpack:
      case RdbTag::hash_listpack:
        read_compact(CompactForm::listpack);
        break;
      default:
        for (uint64_t left = input_.length(); left > 0; --left) read_counted_part();
    }
    return has_elements_;
  }

 private:
  void read_counted_part() {
    if (tag_ == RdbTag::list_of_ziplists) return read_compact(CompactForm::ziplist);
    if (tag_ == RdbTag::list_of_listpacks) {
      const uint64_t node = input_.length();
      if (node == kPackedListNode) return read_compact(CompactForm::listpack);
      require_in_rdb(node == kPlainListNode, "a list has a node of an unknown form");
    }
    input_.string(first_);
    if (type_ == ValueType::hash) input_.string(second_);
    give(type_ == ValueType::zset ? read_score() : 0);
  }

  double read_score() {
    using Limits = std::numeric_limits<double>;
    if (tag_ == RdbTag::zset) return std::bit_cast<double>(input_.little_endian(sizeof(double)));
    const uint8_t length = input_.byte();
    if (length == kScoreIsNan) return Limits::quiet_NaN();
    if (length == kScoreIsInfinity) return Limits::infinity();
    if (length == kScoreIsMinusInfinity) return -Limits::infinity();
    input_.raw(length, second_);
    return score_in_text(second_);
  }

  void read_compact(CompactForm form) {
    input_.string(compact_);
    const bool paired = type_ == ValueType::hash || type_ == ValueType::zset;
    for (CompactReader elements(form, compact_); elements.next(first_);) {
      require_in_rdb(!paired || elements.next(second_), "a name lacks its value");
      give(type_ == ValueType::zset ? score_in_text(second_) : 0);
    }
  }

  void give(double score) {
    has_elements_ = true;
    if (type_ == ValueType::list) {
      visitor_.list_element(first_);
    } else if (type_ == ValueType::set) {
      require_in_rdb(visitor_.set_member(first_), "a set has a member twice");
    } else if (type_ == ValueType::hash) {
      require_in_rdb(visitor_.hash_field(first_, second_), "a hash has a field twice");
    } else {
      require_in_rdb(!std::isnan(score), "a score is not a number");
      require_in_rdb(visitor_.zset_member(first_, score), "a sorted set has a member twice");
    }
  }

  RdbInput& input_;
  RdbTag tag_;
  ValueType type_;
  RdbValueVisitor& visitor_;
  bool has_elements_ = false;
  std::string compact_;
  std::string first_;
  std::string second_;
};

}  // namespace

ValueType type_of_rdb_value(RdbTag tag) {
  switch (tag) {
    case RdbTag::string:
      return ValueType::string;
    case RdbTag::list:
    case RdbTag::list_ziplist:
    case RdbTag::list_of_ziplists:
    case RdbTag::list_of_listpacks:
      return ValueType::list;
    case RdbTag::set:
    case RdbTag::set_intset:
    case RdbTag::set_listpack:
      return ValueType::set;
    case RdbTag::zset:
    case RdbTag::zset_with_text_scores:
    case RdbTag::zset_ziplist:
    case RdbTag::zset_listpack:
      return ValueType::zset;
    case RdbTag::hash:
    case RdbTag::hash_zipmap:
    case RdbTag::hash_ziplist:
    case RdbTag::hash_listpack:
      return ValueType::hash;
    case RdbTag::stream_1:
    case RdbTag::stream_2:
    case RdbTag::stream_3:
      return ValueType::stream;
    case RdbTag::first_module:
    case RdbTag::module:
    case RdbTag::module_aux:
      throw RdbError(RdbError::Cause::module_data,
                     "it holds data of a Redis module, which Fusee cannot load");
    default:
      refuse_corrupt_rdb("a record has the unknown type " + std::to_string(static_cast<int>(tag)));
  }
}

bool read_rdb_value(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor) {
  switch (type_of_rdb_value(tag)) {
    case ValueType::string:
      input.string_in_parts([&](std::string_view part) { visitor.string_part(part); });
      return true;
    case ValueType::stream:
      read_rdb_stream(input, tag, visitor);
      return true;
    default:
      return RdbCollectionReader(input, tag, visitor).read();
  }
}

}  // namespace fusee

#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <string>
#include <vector>

#include "gateway/commands/collections.h"
#include "gateway/commands/deletion.h"
#include "gateway/commands/families.h"
#include "gateway/commands/key_pattern.h"
#include "gateway/commands/shortlist.h"
#include "gateway/security/checks.h"
#include "gateway/types/list.h"
#include "gateway/types/member_batch.h"

namespace fusee {
namespace {

constexpr errors::Text kWeightNotNumber = "ERR One or more scores can't be converted into double";
// What is fetched ahead is not yet counted as working memory.
constexpr size_t kMaxPreloadedGets = 16;

struct SortOptions {
  bool sorted = true;
  bool alphabetic = false;
  Direction direction = Direction::forward;
  RankRange window{0, UINT64_MAX};
  std::optional<KeyPattern> by;
  std::vector<KeyPattern> gets;
  std::optional<std::string_view> target;
};

SortOptions parse_sort_options(const Call& call) {
  const bool may_store = (call.command().flags & flag::kWrite) != 0;
  SortOptions options;
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (args.take("asc")) {
      options.direction = Direction::forward;
    } else if (args.take("desc")) {
      options.direction = Direction::backward;
    } else if (args.take("alpha")) {
      options.alphabetic = true;
    } else if (args.take("limit", 2)) {
      options.window.first = std::max<int64_t>(args.next_integer(), 0);
      options.window.count = args.next_integer();  // all, if negative
    } else if (may_store && args.take("store", 1)) {
      options.target = args.next();
    } else if (args.take("by", 1)) {
      if (!options.by.emplace(args.next()).has_star()) options.sorted = false;
      if (options.by->has_star()) check_sort_pattern(call, "BY");
    } else if (args.take("get", 1)) {
      check_sort_pattern(call, "GET");
      options.gets.emplace_back(args.next());
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if (options.gets.empty()) options.gets.emplace_back("#");
  return options;
}

// A list, a set or a sorted set, whose elements are handed out as names.
class SortInput {
 public:
  explicit SortInput(const std::optional<Value>& value)
      : type_(value ? value->type : ValueType::list),
        collection_(value ? value->collection : nullptr) {
    if (type_ != ValueType::list && type_ != ValueType::set && type_ != ValueType::zset) {
      throw CommandError(errors::kWrongType);
    }
  }

  [[nodiscard]] bool has_order() const { return type_ != ValueType::set; }
  [[nodiscard]] bool is_remote() const {
    return collection_ != nullptr && collection_->tree().is_remote();
  }
  [[nodiscard]] uint64_t size() const {
    return type_ == ValueType::list ? List(collection_).size() : MemberMap(collection_).size();
  }

  // `direction` needs has_order().
  void visit(RankRange ranks, Direction direction, SortedSet::Visitor take) const {
    if (type_ == ValueType::zset) return SortedSet(collection_).visit(ranks, direction, take);
    if (type_ == ValueType::list) {
      return List(collection_).visit(ranks.first, ranks.count, direction, [&](Element& element) {
        return take({element.value()});
      });
    }
    uint64_t rank = 0;
    MemberMap(collection_).for_each([&](Element& member) {
      return rank < ranks.first + ranks.count && (rank++ < ranks.first || take({member.name()}));
    });
  }

 private:
  ValueType type_;
  Collection* collection_;
};

// An element with what it is sorted by: first the number, then the text.
struct WeighedElement {
  std::string bytes;  // the element, and then the text unless that is a part of it
  uint32_t element_size = 0;
  uint32_t text_start = 0;
  uint32_t text_size = 0;
  double number = 0;

  [[nodiscard]] std::string_view element() const { return {bytes.data(), element_size}; }
  [[nodiscard]] std::pair<double, std::string_view> weight() const {
    return {number, {bytes.data() + text_start, text_size}};
  }
  [[nodiscard]] size_t held_bytes() const { return bytes.size(); }
};

// Laxer than a score, except about numbers that are too small.
double to_sort_weight(const std::string& text) {
  char* end = nullptr;
  errno = 0;
  const double number = std::strtod(text.c_str(), &end);
  if (*end != '\0' || errno == ERANGE || std::isnan(number)) throw CommandError(kWeightNotNumber);
  return number;
}

// One run of SORT.
class ElementSorter {
 public:
  explicit ElementSorter(Call& call)
      : call_(call), options_(parse_sort_options(call)), input_(call.look_up(call.key(1))) {
    if (options_.sorted || input_.has_order()) return;
    options_.by.reset();
    // As in Redis, a set's order of the moment is kept out of other keys and of scripts.
    const bool in_script = call.context().nesting == Nesting::script;
    options_.sorted = options_.alphabetic = options_.target || in_script;
    if (!options_.sorted) options_.direction = Direction::forward;
  }

  void run() {
    const uint64_t count = part_of({0, input_.size()}, options_.window, Direction::forward).count;
    const uint64_t outputs = count * options_.gets.size();
    if (options_.target) {
      store({call_.key(1).db, *options_.target});
      return call_.reply().integer(static_cast<int64_t>(outputs));
    }
    Reply& reply = call_.reply();
    reply.array(outputs);
    for_each_output([&](const std::optional<std::string>& text) {
      reply.check_room(0);
      text ? reply.bulk(*text) : reply.null();
    });
  }

 private:
  using Output = absl::FunctionRef<void(const std::optional<std::string>&)>;

  void store(Key target) {
    Collection& collection = call_.db().create(ValueType::list);
    List list(&collection, call_.settings().list_packed_size);
    for_each_output([&](const std::optional<std::string>& text) {
      list.insert(list.size(), text ? std::string_view(*text) : std::string_view());
    });
    if (list.size() > 0) {
      call_.db().put(target, collection, kNoDeadline);
      call_.notify(event_class::kList, "sortstore", target);
    } else {
      delete_key(call_, target);
    }
  }

  void for_each_output(Output output) {
    in_batches([&](SortedSet::Visitor take) { for_each_in_window(take); },
               [&](std::span<ScoredMember> batch) {
                 for (size_t i = 0; i < std::min(options_.gets.size(), kMaxPreloadedGets); ++i) {
                   preload(options_.gets[i], batch);
                 }
                 for (const ScoredMember element : batch) {
                   for (const KeyPattern& get : options_.gets) {
                     output(get.look_up(call_, memory_, element.name));
                   }
                 }
                 return true;
               });
  }

  void for_each_in_window(SortedSet::Visitor take) {
    const RankRange all{0, input_.size()};
    const Direction direction = options_.direction;
    if (!options_.sorted) {
      return input_.visit(part_of(all, options_.window, direction), direction, take);
    }
    const auto goes_first = [direction](const WeighedElement& a, const WeighedElement& b) {
      return direction == Direction::forward ? a.weight() < b.weight() : b.weight() < a.weight();
    };
    const RankRange window = part_of(all, options_.window, Direction::forward);
    Shortlist<WeighedElement, decltype(goes_first)> least(memory_, window.first + window.count,
                                                          goes_first);
    in_batches([&](SortedSet::Visitor collect) { input_.visit(all, Direction::forward, collect); },
               [&](std::span<ScoredMember> batch) {
                 if (options_.by) preload(*options_.by, batch);
                 for (const ScoredMember element : batch) least.add(weigh(element.name));
                 return true;
               });
    for (const WeighedElement& next : std::span(least.finish()).subspan(window.first)) {
      take({next.element()});
    }
  }

  WeighedElement weigh(std::string_view element) {
    const auto size = static_cast<uint32_t>(element.size());
    WeighedElement weighed{std::string(element), size, 0, size};
    std::optional<std::string> found;
    if (options_.by) found = options_.by->look_up(call_, memory_, element);
    if (!options_.alphabetic) {
      if (found || !options_.by) weighed.number = to_sort_weight(found ? *found : weighed.bytes);
      return weighed;
    }
    if (options_.by) {
      weighed.number = found ? 1 : 0;  // absent weights come first
      weighed.text_start = size;
      if (found) weighed.bytes += *found;
    }
    // For a reply, Redis compares C strings.
    const std::string_view text = std::string_view(weighed.bytes).substr(weighed.text_start);
    weighed.text_size = static_cast<uint32_t>(
        options_.target ? text.size() : std::min(text.size(), text.find('\0')));
    return weighed;
  }

  void preload(const KeyPattern& pattern, std::span<const ScoredMember> elements) {
    if (input_.is_remote()) pattern.preload(call_, names_of(elements));
  }

  Call& call_;
  SortOptions options_;
  SortInput input_;
  WorkingMemory memory_{call_};
};

void sort_elements(Call& call) {
  ElementSorter(call).run();
}

// Which keys the patterns name is known only once the elements are.
std::vector<size_t> keys_of_patterns(Words /*words*/) {
  return {};
}

std::vector<size_t> key_of_sort_target(Words words) {
  std::vector<size_t> target;
  for (size_t i = 2; i + 1 < words.size(); ++i) {
    if (is_keyword(words[i], "store")) {
      target = {++i};
    } else if (is_keyword(words[i], "by") || is_keyword(words[i], "get")) {
      ++i;
    } else if (is_keyword(words[i], "limit")) {
      i += 2;
    }
  }
  return target;
}

}  // namespace

#define FUSEE_SORT_SYNTAX                                                                      \
  "key [BY=pattern:pattern] [LIMIT=(offset:integer count:integer)] [GET=pattern:pattern ...] " \
  "[ASC | DESC] [ALPHA]"

void add_sort_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr KeySpec kRead{kRo | kAccess};
  constexpr KeySpec kNamed{.use = kRo | kAccess, .find = keys_of_patterns};
  constexpr KeySpec kTarget{.use = kOw | kUpdate, .find = key_of_sort_target};
  // clang-format off
  table.add({"generic", Scope::transaction,
             acl::kSet | acl::kSortedSet | acl::kList | acl::kDangerous}, {
    {"sort", -2, sort_elements, kWrite | kDenyOom, {kRead, kNamed, kTarget}, "1.0.0",
     FUSEE_SORT_SYNTAX " [STORE=destination:key]",
     "List or store the elements of a list, a set or a sorted set in order"},
    {"sort_ro", -2, sort_elements, kReadOnly, {kRead, kNamed}, "7.0.0", FUSEE_SORT_SYNTAX,
     "List the elements of a list, a set or a sorted set in order"},
  });
  // clang-format on
}

}  // namespace fusee

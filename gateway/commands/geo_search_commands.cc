#include <fmt/core.h>

#include <string>
#include <vector>

#include "gateway/commands/command_table.h"
#include "gateway/commands/geo_text.h"
#include "gateway/commands/shortlist.h"
#include "gateway/commands/sorted_sets.h"

namespace fusee {
namespace {

enum class PlaceOrder : uint8_t { as_found, nearest_first, farthest_first };

struct PlaceSearch {
  SortedSet places;
  geo::Shape shape;
  PlaceOrder order = PlaceOrder::as_found;
  std::optional<uint64_t> count;
  bool any = false;  // stop at the first `count` that are found
  bool with_distance = false;
  bool with_hash = false;
  bool with_point = false;
  std::optional<std::string_view> target;
  bool store_distance = false;

  [[nodiscard]] size_t details() const {
    return (with_distance ? 1 : 0) + (with_hash ? 1 : 0) + (with_point ? 1 : 0);
  }
};

struct FoundPlace {
  std::string name;
  double score;
  double meters;

  [[nodiscard]] size_t held_bytes() const { return name.size(); }
};

// An absent key lacks no member.
void take_center_member(ArgParser& args, PlaceSearch& search) {
  const auto score = search.places.score_of(args.next());
  if (!score && search.places.size() > 0) throw CommandError(errors::kNoSuchPlace);
  search.shape.center = geo::point_of(score.value_or(0));
}

void take_circle(ArgParser& args, geo::Shape& shape) {
  const double radius = to_score(args.next(), errors::kRadiusNotNumber);
  if (radius < 0) throw CommandError(errors::kNegativeRadius);
  shape = {shape.center, false, radius, radius, to_meters_per_unit(args.next())};
}

void take_box(ArgParser& args, geo::Shape& shape) {
  const double width = to_score(args.next(), errors::kWidthNotNumber);
  const double height = to_score(args.next(), errors::kHeightNotNumber);
  if (width < 0 || height < 0) throw CommandError(errors::kNegativeBox);
  shape = {shape.center, true, width / 2, height / 2, to_meters_per_unit(args.next())};
}

// One of the options that all searches have.
void take_search_option(ArgParser& args, PlaceSearch& search) {
  if (args.take("withdist")) {
    search.with_distance = true;
  } else if (args.take("withhash")) {
    search.with_hash = true;
  } else if (args.take("withcoord")) {
    search.with_point = true;
  } else if (args.take("any")) {
    search.any = true;
  } else if (args.take("asc")) {
    search.order = PlaceOrder::nearest_first;
  } else if (args.take("desc")) {
    search.order = PlaceOrder::farthest_first;
  } else if (args.take("count", 1)) {
    const int64_t count = args.next_integer();
    if (count < 1) throw CommandError(errors::kPlaceCount);
    search.count = count;
  } else {
    throw CommandError(errors::kSyntax);
  }
}

void refuse_stored_details(const PlaceSearch& search, std::string_view culprit) {
  if (search.target && search.details() > 0) {
    throw CommandError(fmt::format(errors::kStoreWithDetails, culprit));
  }
}

// In the order of the cells around the shape, and of the scores in each.
void find_places(const PlaceSearch& search, absl::FunctionRef<void(FoundPlace)> take) {
  uint64_t left = search.any ? search.count.value_or(0) : UINT64_MAX;
  for (const geo::ScoreSpan span : geo::spans_around(search.shape)) {
    const RankRange ranks = search.places.ranks_between({span.min, false}, {span.end, true});
    search.places.visit(ranks, Direction::forward, [&](ScoredMember member) {
      const auto meters = search.shape.meters_to(geo::point_of(member.score));
      if (!meters) return true;
      take({std::string(member.name), member.score, *meters});
      return --left > 0;
    });
    if (left == 0) return;
  }
}

void list_places(Reply& reply, const PlaceSearch& search, std::span<const FoundPlace> places) {
  reply.array(places.size());
  for (const FoundPlace& place : places) {
    if (search.details() > 0) reply.array(1 + search.details());
    reply.bulk(place.name);
    if (search.with_distance) {
      reply_with_distance(reply, place.meters / search.shape.meters_per_unit);
    }
    if (search.with_hash) reply.integer(static_cast<int64_t>(place.score));
    if (search.with_point) reply_with_point(reply, geo::point_of(place.score));
  }
}

void run_search(Call& call, PlaceSearch search, std::string_view store_event) {
  if (search.any && !search.count) throw CommandError(errors::kAnyWithoutCount);
  if (search.count && !search.any && search.order == PlaceOrder::as_found) {
    search.order = PlaceOrder::nearest_first;
  }
  const auto goes_first = [order = search.order](const FoundPlace& a, const FoundPlace& b) {
    if (order == PlaceOrder::as_found) return false;
    return order == PlaceOrder::nearest_first ? a.meters < b.meters : a.meters > b.meters;
  };
  WorkingMemory memory(call);
  Shortlist<FoundPlace, decltype(goes_first)> found(memory, search.count.value_or(UINT64_MAX),
                                                    goes_first);
  find_places(search, [&](FoundPlace place) { found.add(std::move(place)); });
  if (!search.target) return list_places(call.reply(), search, found.finish());
  std::vector<ScoredMember> members;
  for (const FoundPlace& place : found.finish()) {
    const double distance = place.meters / search.shape.meters_per_unit;
    members.push_back({place.name, search.store_distance ? distance : place.score});
  }
  store_sorted_set(call, {call.key(1).db, *search.target}, store_event,
                   [&](SortedSet& result) { result.put_all(members, sorted_set_limits(call)); });
}

template <bool FromMember>
void georadius(Call& call) {
  PlaceSearch search{sorted_set_to_read(call)};
  // Around a member of an absent key, Redis does not read the radius.
  const bool skip_circle = FromMember && search.places.size() == 0;
  ArgParser args(call.args_from(skip_circle ? 5 : 2));
  if (!skip_circle) {
    FromMember ? take_center_member(args, search) : void(search.shape.center = take_point(args));
    take_circle(args, search.shape);
  }
  const bool may_store = (call.command().flags & flag::kWrite) != 0;
  while (!args.done()) {
    const bool store_distance = may_store && args.take("storedist", 1);
    if (store_distance || (may_store && args.take("store", 1))) {
      search.target = args.next();
      search.store_distance = store_distance;
    } else {
      take_search_option(args, search);
    }
  }
  refuse_stored_details(search, "STORE option in GEORADIUS");
  run_search(call, search, "georadiusstore");
}

template <bool Storing>
void geosearch(Call& call) {
  PlaceSearch search{sorted_set_to_read(call, Storing ? 2 : 1)};
  if (Storing) search.target = call.arg(1);
  bool from_member = false;
  bool from_point = false;
  bool by_circle = false;
  for (ArgParser args(call.args_from(Storing ? 3 : 2)); !args.done();) {
    if (Storing && args.take("storedist")) {
      search.store_distance = true;
    } else if (!from_point && args.take("frommember", 1)) {
      take_center_member(args, search);
      from_member = true;
    } else if (!from_member && args.take("fromlonlat", 2)) {
      search.shape.center = take_point(args);
      from_point = true;
    } else if (!search.shape.is_box && args.take("byradius", 2)) {
      take_circle(args, search.shape);
      by_circle = true;
    } else if (!by_circle && args.take("bybox", 3)) {
      take_box(args, search.shape);
    } else {
      take_search_option(args, search);
    }
  }
  refuse_stored_details(search, "GEOSEARCHSTORE");
  if (!from_member && !from_point) {
    throw CommandError(fmt::format(errors::kNoSearchCenter, call.arg(0)));
  }
  if (!by_circle && !search.shape.is_box) {
    throw CommandError(fmt::format(errors::kNoSearchShape, call.arg(0)));
  }
  run_search(call, search, "geosearchstore");
}

// The key after every STORE, or every STOREDIST: the last of them is written, and a key may itself
// be spelled like either.
template <size_t FirstOption, bool Distance>
std::vector<size_t> radius_targets(Words words) {
  std::vector<size_t> targets;
  for (size_t at = FirstOption; at + 1 < words.size(); ++at) {
    const bool distance = is_keyword(words[at], "storedist");
    if (!distance && !is_keyword(words[at], "store")) continue;
    ++at;
    if (distance == Distance) targets.push_back(at);
  }
  return targets;
}

template <size_t FirstOption, bool Distance>
constexpr KeySpec kRadiusTarget{.use = key_use::kOw | key_use::kUpdate,
                                .first = FirstOption,
                                .keyword = Distance ? "STOREDIST" : "STORE",
                                .find = radius_targets<FirstOption, Distance>};

}  // namespace

#define FUSEE_GEO_UNIT "(M | KM | FT | MI)"
#define FUSEE_GEO_ORDER " [COUNT=count:integer [ANY]] [ASC | DESC]"
#define FUSEE_GEO_DETAILS " [WITHCOORD] [WITHDIST] [WITHHASH]"
#define FUSEE_GEO_CIRCLE " radius:double " FUSEE_GEO_UNIT FUSEE_GEO_DETAILS FUSEE_GEO_ORDER
#define FUSEE_GEO_STORE " [STORE=key] [STOREDIST=key]"
#define FUSEE_GEO_AREA                                                                             \
  " (FROMMEMBER=member | FROMLONLAT=(longitude:double latitude:double))"                           \
  " (BYRADIUS=radius:double " FUSEE_GEO_UNIT " | BYBOX=width:double height:double " FUSEE_GEO_UNIT \
  ")" FUSEE_GEO_ORDER

void add_geo_search_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"geo", Scope::transaction, acl::kGeo}, {
    {"geosearch", -7, geosearch<false>, kReadOnly, {kRead}, "6.2.0",
     "key" FUSEE_GEO_AREA FUSEE_GEO_DETAILS, "List the places in a circle or a box"},
    {"geosearchstore", -8, geosearch<true>, kGrows, {{kOw | kUpdate}, {kRo | kAccess, 2}}, "6.2.0",
     "destination:key source:key" FUSEE_GEO_AREA " [STOREDIST]",
     "Make a sorted set of the places in a circle or a box"},
    {"georadius", -6, georadius<false>, kGrows,
     {kRead, kRadiusTarget<6, false>, kRadiusTarget<6, true>}, "3.2.0",
     "key longitude:double latitude:double" FUSEE_GEO_CIRCLE FUSEE_GEO_STORE,
     "List or store the places around a point"},
    {"georadius_ro", -6, georadius<false>, kReadOnly, {kRead}, "3.2.10",
     "key longitude:double latitude:double" FUSEE_GEO_CIRCLE, "List the places around a point"},
    {"georadiusbymember", -5, georadius<true>, kGrows,
     {kRead, kRadiusTarget<5, false>, kRadiusTarget<5, true>}, "3.2.0",
     "key member" FUSEE_GEO_CIRCLE FUSEE_GEO_STORE, "List or store the places around another"},
    {"georadiusbymember_ro", -5, georadius<true>, kReadOnly, {kRead}, "3.2.10",
     "key member" FUSEE_GEO_CIRCLE, "List the places around another"},
  });
  // clang-format on
}

}  // namespace fusee

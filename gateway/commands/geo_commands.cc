#include <vector>

#include "gateway/commands/families.h"
#include "gateway/commands/geo_text.h"
#include "gateway/commands/sorted_sets.h"

namespace fusee {
namespace {

void geoadd(Call& call) {
  ScoreRules rules;
  ArgParser args(call.args_from(2));
  for (;;) {
    if (args.take("nx")) {
      rules.only_new = true;
    } else if (args.take("xx")) {
      rules.only_present = true;
    } else if (args.take("ch")) {
      rules.count_changed = true;
    } else {
      break;
    }
  }
  if (args.done() || args.remaining() % 3 != 0 || (rules.only_new && rules.only_present)) {
    throw CommandError(errors::kSyntax);
  }
  std::vector<ScoredMember> members(args.remaining() / 3);
  for (ScoredMember& member : members) {
    member.score = geo::score_of(take_point(args));
    member.name = args.next();
  }
  add_scored_members(call, members, rules);
}

// Lists what `write` makes of each named member's point, if it has one.
template <typename Writer>
void list_points(const Call& call, Writer write) {
  const SortedSet set = sorted_set_to_read(call);
  set.members().prefetch(call.args_from(2));
  call.reply().array(call.size() - 2);
  for (const std::string_view name : call.args_from(2)) {
    const auto score = set.score_of(name);
    write(score ? std::optional(geo::point_of(*score)) : std::nullopt);
  }
}

void geopos(Call& call) {
  list_points(call, [&](std::optional<geo::Point> point) {
    point ? reply_with_point(call.reply(), *point) : call.reply().null_array();
  });
}

void geohash(Call& call) {
  list_points(call, [&](std::optional<geo::Point> point) {
    point ? call.reply().bulk(geo::geohash_text(*point)) : call.reply().null();
  });
}

void geodist(Call& call) {
  if (call.size() > 5) throw CommandError(errors::kSyntax);
  const double meters_per_unit = call.size() == 5 ? to_meters_per_unit(call.arg(4)) : 1;
  const SortedSet set = sorted_set_to_read(call);
  const auto from = set.score_of(call.arg(2));
  const auto to = set.score_of(call.arg(3));
  if (!from || !to) return call.reply().null();
  const double meters = geo::meters_between(geo::point_of(*from), geo::point_of(*to));
  reply_with_distance(call.reply(), meters / meters_per_unit);
}

}  // namespace

void add_geo_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"geo", Scope::transaction, acl::kGeo}, {
    {"geoadd", -5, geoadd, kWrite | kDenyOom, {{kRw | kUpdate}}, "3.2.0",
     "key [NX | XX] [CH] (longitude:double latitude:double member) ...",
     "Put places in a sorted set and count the new ones"},
    {"geopos", -2, geopos, kReadOnly, {kRead}, "3.2.0", "key [member ...]",
     "Read the longitudes and latitudes of places"},
    {"geohash", -2, geohash, kReadOnly, {kRead}, "3.2.0", "key [member ...]",
     "Read places as standard geohashes"},
    {"geodist", -4, geodist, kReadOnly, {kRead}, "3.2.0", "key member1 member2 [M | KM | FT | MI]",
     "Measure the way between two places"},
  });
  // clang-format on
  add_geo_search_commands(table);
}

}  // namespace fusee

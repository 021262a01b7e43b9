#include "gateway/commands/geo_text.h"

#include <fmt/core.h>

#include "gateway/commands/sorted_sets.h"

namespace fusee {

geo::Point take_point(ArgParser& args) {
  const geo::Point point{to_score(args.next()), to_score(args.next())};
  if (!geo::is_on_grid(point)) {
    throw CommandError(fmt::format(errors::kOffTheGrid, point.longitude, point.latitude));
  }
  return point;
}

double to_meters_per_unit(std::string_view unit) {
  if (is_keyword(unit, "m")) return 1;
  if (is_keyword(unit, "km")) return 1000;
  if (is_keyword(unit, "ft")) return 0.3048;
  if (is_keyword(unit, "mi")) return 1609.34;
  throw CommandError(errors::kDistanceUnit);
}

void reply_with_point(Reply& reply, geo::Point point) {
  reply.array(2);
  reply.real_text(format_long_double(point.longitude));
  reply.real_text(format_long_double(point.latitude));
}

// A string even in RESP3.
void reply_with_distance(Reply& reply, double distance) {
  reply.bulk(fmt::format("{:.4f}", distance));
}

}  // namespace fusee

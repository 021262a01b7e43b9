#pragma once

#include <string_view>

#include "gateway/commands/call.h"
#include "gateway/types/geohash.h"

// Places and distances in requests and replies.
namespace fusee {

// Takes a longitude and a latitude.
geo::Point take_point(ArgParser& args);
double to_meters_per_unit(std::string_view unit);

void reply_with_point(Reply& reply, geo::Point point);
void reply_with_distance(Reply& reply, double distance);

namespace errors {

inline constexpr Text kOffTheGrid = "ERR invalid longitude,latitude pair {:f},{:f}";
inline constexpr Text kDistanceUnit = "ERR unsupported unit provided. please use M, KM, FT, MI";
inline constexpr Text kRadiusNotNumber = "ERR need numeric radius";
inline constexpr Text kWidthNotNumber = "ERR need numeric width";
inline constexpr Text kHeightNotNumber = "ERR need numeric height";
inline constexpr Text kNegativeRadius = "ERR radius cannot be negative";
inline constexpr Text kNegativeBox = "ERR height or width cannot be negative";
inline constexpr Text kNoSuchPlace = "ERR could not decode requested zset member";
inline constexpr Text kPlaceCount = "ERR COUNT must be > 0";
inline constexpr Text kAnyWithoutCount = "ERR the ANY argument requires COUNT argument";
inline constexpr Text kStoreWithDetails =
    "ERR {} is not compatible with WITHDIST, WITHHASH and WITHCOORD options";
inline constexpr Text kNoSearchCenter =
    "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {}";
inline constexpr Text kNoSearchShape =
    "ERR exactly one of BYRADIUS and BYBOX can be specified for {}";

}  // namespace errors
}  // namespace fusee

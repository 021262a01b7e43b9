// The geo commands, compared with Redis.

#include <algorithm>
#include <array>
#include <cmath>

#include "gateway/text/numbers.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"

namespace fusee::test {
namespace {

class GeoLikeRedis : public DifferentialFixture<> {};

TEST_P(GeoLikeRedis, Places) {
  expect_alike(R"(
geoadd g 2.3522 48.8566 paris 4.3517 50.8503 brussels 13.405 52.52 berlin -0.1276 51.5072 london
geoadd g 180 85.05112878 ne -180 -85.05112878 sw 0 0 zero 179.9999 0 east -179.9999 0 west
zrange g 0 -1 withscores; geopos g paris ne sw zero none; geohash g paris ne sw zero none; geopos g
geohash g; geopos no a; geohash no a; geodist g paris berlin; geodist g paris berlin KM
geodist g east west ft; geodist g ne sw mi; geodist g paris paris; geodist g paris none
geodist no a b; geodist g a b yd; geodist g a b m m; geoadd g nx 1 1 paris; geoadd g xx 1 1 new
geoadd g ch xx 2.35 48.85 paris; geoadd g nx xx 1 1 a; geoadd g nx ch ch; geoadd g 1 1 a 2
geoadd g 1 1 a 181 0 b; geoadd g 0 85.06 a; geoadd g inf -1e30 a; geoadd g nan 0 a; geoadd g 0 x a
zcard g; geoadd no xx 1 1 a; exists no; zadd odd -5 a 0.5 b 1e19 c inf d -inf e 1e17 f -1e30 g
geopos odd a b c d e f g; geohash odd a b c d e f g; set k v; geoadd k 1 1 a; geopos k; geohash k
geodist k a b; georadius k x 0 1 m; geosearch k frommember a byradius 1 m)");
}

TEST_P(GeoLikeRedis, Searches) {
  expect_alike(R"(
geoadd g 2.3522 48.8566 paris 4.3517 50.8503 brussels 13.405 52.52 berlin -0.1276 51.5072 london
geoadd g 180 85.05112878 ne -180 -85.05112878 sw 0 0 zero 179.9999 0.1 east -179.9999 0 west
georadius g 3 50 1000 km; georadius g 3 50 1000 km withcoord withhash withdist desc
georadius_ro g 3 50 1000 km count 2; georadius g 3 50 1000 km count 2 any; georadius g 180 0 50 mi
georadius g 0 0 inf m; georadius g 0 85 30000 km withdist; georadiusbymember g paris 0 m
georadiusbymember_ro g paris 400 km asc withdist; georadiusbymember g none 1 m
georadiusbymember no a x y; georadiusbymember no a 1 m x; georadius no 0 0 1 m; georadius g 0 0 x m
georadius g 0 0 -1 m; georadius g 0 0 1 yd; georadius g 0 90 1 m; georadius g 0 0 1 m any
georadius g 0 0 1 m count 0; georadius g 0 0 1 m count x; georadius g 0 0 1 m store
georadius g 3 50 1000 km count 9223372036854775807; georadius_ro g 0 0 1 m store d
georadius g 0 0 1 m store d withhash; georadius g 3 50 500 km store d; zrange d 0 -1 withscores
georadiusbymember g paris 500 mi store e storedist d; exists e; zrange d 0 -1 withscores
georadius g 90 0 1 m store d; exists d; geosearch g frommember paris bybox 400 600 km asc withdist
geosearch g bybox 1 1 m fromlonlat 0 0; geosearch g fromlonlat 0 0 bybox inf 0 m
geosearch g frommember paris fromlonlat 0 0 byradius 1 m; geosearch g frommember none byradius 1 m
geosearch g frommember paris byradius 1 m bybox 1 1 m; GeoSearch g byradius 1 m asc asc
geosearch g frommember paris asc asc asc; geosearch g frommember paris bybox x 1 m
geosearch g frommember paris bybox 1 x m; geosearch g frommember paris bybox 1 -1 m
geosearch g frommember paris byradius 1 m storedist; geosearch no frommember a byradius 1 m
geosearchstore d g frommember paris byradius 1 m withdist; set d v
geosearchstore d no frommember a byradius 1 m; exists d
geosearchstore g g frommember paris byradius 400 km storedist count 2; zrange g 0 -1 withscores)");
}

TEST_P(GeoLikeRedis, KeysOfCommands) {
  expect_alike(R"(
command getkeys georadius g 0 0 1 m; command getkeysandflags georadius g 0 0 1 m store d
command getkeys georadiusbymember g store 1 m storedist d; command getkeys zunionstore d 2 a b
command getkeys bzmpop 0 2 a b min; command getkeys bzpopmin a b 0)");
}

// STOREDIST shows every bit of a distance.
constexpr auto kGeoShapes = std::to_array<std::string_view>({
    "GEOADD g NX|XX? CH? <lon>,<lat>,<member>+",
    "GEOPOS|GEOHASH g <member>+",
    "GEODIST g <member> <member> M|KM|FT|MI?",
    "GEORADIUS|GEORADIUS_RO g <lon> <lat> <km> KM|MI WITHDIST? COUNT,7? ASC|DESC?",
    "GEORADIUSBYMEMBER g <member> <km> KM WITHHASH|WITHCOORD|STORE,d|STOREDIST,d?",
    "GEOSEARCH g FROMLONLAT <lon> <lat> BYRADIUS,<km>|BYBOX,<km>,<km> KM ASC|DESC? COUNT,4,ANY?",
    "GEOSEARCHSTORE d g FROMLONLAT <lon> <lat> BYRADIUS,<km>|BYBOX,<km>,<km> KM STOREDIST",
    "ZRANGE d 0 -1 WITHSCORES",
});

// In degrees.
struct GeoRegion {
  double longitude;
  double latitude;
  double reach;
};

WordDrawer places_in(GeoRegion region) {
  return [region](std::string_view word, std::mt19937_64& random) -> std::optional<std::string> {
    constexpr double kKmPerDegree = 111;
    const double share = std::ldexp(static_cast<double>(random() >> 11), -52) - 1;
    const double offset = share * region.reach;
    if (word == "<lon>") return format_double(std::remainder(region.longitude + offset, 360));
    if (word == "<lat>") return format_double(region.latitude + std::clamp(offset, -85.0, 85.0));
    if (word == "<km>") return format_double(kKmPerDegree * region.reach * std::pow(10, share) / 3);
    return std::nullopt;
  };
}

TEST_P(GeoLikeRedis, RandomSearchesAtEveryScale) {
  uint64_t seed = 0;
  for (const GeoRegion region :
       {GeoRegion{0, 0, 180}, GeoRegion{0, 0, 0.5}, GeoRegion{180, -20, 3}, GeoRegion{-70, 80, 5},
        GeoRegion{30, -66, 1}, GeoRegion{139.7, 35.7, 0.02}}) {
    const auto requests = random_requests(kGeoShapes, places_in(region), ++seed, 200);
    EXPECT_TRUE(compare(requests, seed % 2 == 0 ? 2 : 3, 20)) << "seed " << seed;
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, GeoLikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test

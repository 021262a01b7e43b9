#include "gateway/types/geohash.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <string_view>

namespace fusee::geo {
namespace {

constexpr int kFinestLevel = 26;
constexpr double kEarthRadiusMeters = 6372797.560856;
constexpr double kHalfEquatorMeters = 20037726.37;
constexpr double kRadiansPerDegree = std::numbers::pi / 180;

// The degrees from -limit to limit, which a level cuts into 2^level slices.
struct Axis {
  double limit;

  // The limit itself lies in a slice past the last.
  [[nodiscard]] uint32_t slice_of(double degrees, int level) const {
    return static_cast<uint32_t>(std::ldexp((degrees + limit) / (2 * limit), level));
  }
  [[nodiscard]] double start_of(uint32_t slice, int level) const {
    return std::ldexp(slice, -level) * (2 * limit) - limit;
  }
  [[nodiscard]] double middle_of(uint32_t slice) const {
    const double middle = (start_of(slice, kFinestLevel) + start_of(slice + 1, kFinestLevel)) / 2;
    return std::clamp(middle, -limit, limit);
  }
};

constexpr Axis kLongitudes{180};
constexpr Axis kLatitudes{85.05112878};
constexpr Axis kLatitudesToThePoles{90};

// Mask i has runs of 2^i ones and as many zeros.
constexpr std::array<uint64_t, 6> kBitRuns{0x5555555555555555, 0x3333333333333333,
                                           0x0f0f0f0f0f0f0f0f, 0x00ff00ff00ff00ff,
                                           0x0000ffff0000ffff, 0x00000000ffffffff};

uint64_t to_even_bits(uint64_t bits) {
  for (size_t i = kBitRuns.size() - 1; i-- > 0;) bits = (bits | bits << (1U << i)) & kBitRuns[i];
  return bits;
}

uint32_t from_even_bits(uint64_t bits) {
  bits &= kBitRuns[0];
  for (size_t i = 1; i < kBitRuns.size(); ++i)
    bits = (bits | bits >> (1U << (i - 1))) & kBitRuns[i];
  return static_cast<uint32_t>(bits);
}

// Its neighbour lies `steps` further, around the world if need be.
uint32_t slice_beside(uint32_t slice, int steps, int level) {
  return steps == 0 ? slice : (slice + steps) % (1U << level);
}

// In degrees.
struct Bounds {
  double west;
  double east;
  double south;
  double north;
};

struct GridCell {
  uint32_t column;
  uint32_t row;
  int level;

  static GridCell at(Point point, int level, Axis latitudes = kLatitudes) {
    return {kLongitudes.slice_of(point.longitude, level), latitudes.slice_of(point.latitude, level),
            level};
  }

  [[nodiscard]] uint64_t bits() const { return to_even_bits(column) << 1 | to_even_bits(row); }
  [[nodiscard]] GridCell beside(int east, int north) const {
    return {slice_beside(column, east, level), slice_beside(row, north, level), level};
  }
  [[nodiscard]] Bounds bounds() const {
    return {kLongitudes.start_of(column, level), kLongitudes.start_of(column + 1, level),
            kLatitudes.start_of(row, level), kLatitudes.start_of(row + 1, level)};
  }
  [[nodiscard]] ScoreSpan scores() const {
    const int finer_bits = 2 * (kFinestLevel - level);
    return {static_cast<double>(bits() << finer_bits),
            static_cast<double>((bits() + 1) << finer_bits)};
  }
};

// ZADD can store scores that are no cell's. They convert as they do for Redis on x86-64.
uint64_t bits_in_score(double score) {
  if (score >= 0x1p64) return 0;
  if (score >= 0) return static_cast<uint64_t>(score);
  return static_cast<uint64_t>(static_cast<int64_t>(std::max(score, -0x1p63)));
}

double radians(double degrees) {
  return degrees * kRadiansPerDegree;
}

double meters_along_meridian(double from_latitude, double to_latitude) {
  return kEarthRadiusMeters * std::abs(radians(to_latitude) - radians(from_latitude));
}

// A shape spans the most longitudes at its edge that is nearer to a pole.
Bounds bounds_of(const Shape& shape) {
  const auto [longitude, latitude] = shape.center;
  const double up =
      shape.meters_per_unit * shape.half_height / kEarthRadiusMeters / kRadiansPerDegree;
  const double polar_edge = latitude < 0 ? latitude - up : latitude + up;
  const double across = shape.meters_per_unit * shape.half_width / kEarthRadiusMeters /
                        std::cos(radians(polar_edge)) / kRadiansPerDegree;
  return {longitude - across, longitude + across, latitude - up, latitude + up};
}

// A level whose cells are about as wide as the shape.
int level_for(const Shape& shape) {
  const double corner =
      std::sqrt(shape.half_width * shape.half_width + shape.half_height * shape.half_height);
  double meters = (shape.is_box ? corner : shape.half_width) * shape.meters_per_unit;
  if (meters == 0) return kFinestLevel;
  int level = -1;
  for (; meters < kHalfEquatorMeters; meters *= 2) ++level;
  // Cells are narrower towards the poles.
  if (std::abs(shape.center.latitude) > 66) --level;
  if (std::abs(shape.center.latitude) > 80) --level;
  return std::clamp(level, 1, kFinestLevel);
}

bool neighbours_fall_short(GridCell cell, Bounds wanted) {
  return cell.beside(0, 1).bounds().north < wanted.north ||
         cell.beside(0, -1).bounds().south > wanted.south ||
         cell.beside(1, 0).bounds().east < wanted.east ||
         cell.beside(-1, 0).bounds().west > wanted.west;
}

}  // namespace

bool is_on_grid(Point point) {
  return std::abs(point.longitude) <= kLongitudes.limit &&
         std::abs(point.latitude) <= kLatitudes.limit;
}

double score_of(Point point) {
  return static_cast<double>(GridCell::at(point, kFinestLevel).bits());
}

Point point_of(double score) {
  const uint64_t bits = bits_in_score(score);
  return {kLongitudes.middle_of(from_even_bits(bits >> 1)),
          kLatitudes.middle_of(from_even_bits(bits))};
}

// The bits fill ten letters, and Redis pads them with a zero.
std::string geohash_text(Point point) {
  constexpr std::string_view kLetters = "0123456789bcdefghjkmnpqrstuvwxyz";
  constexpr int kLetterBits = 5;
  const uint64_t bits = GridCell::at(point, kFinestLevel, kLatitudesToThePoles).bits();
  std::string text;
  for (int shift = 2 * kFinestLevel - kLetterBits; shift >= 0; shift -= kLetterBits) {
    text += kLetters[(bits >> shift) % kLetters.size()];
  }
  return text + '0';
}

// The haversine formula.
double meters_between(Point from, Point to) {
  const double across = std::sin((radians(to.longitude) - radians(from.longitude)) / 2);
  if (across == 0) return meters_along_meridian(from.latitude, to.latitude);
  const double up = std::sin((radians(to.latitude) - radians(from.latitude)) / 2);
  const double narrowing = std::cos(radians(from.latitude)) * std::cos(radians(to.latitude));
  return 2 * kEarthRadiusMeters * std::asin(std::sqrt(up * up + narrowing * across * across));
}

std::optional<double> Shape::meters_to(Point point) const {
  const double reach = half_width * meters_per_unit;
  if (is_box &&
      (meters_along_meridian(point.latitude, center.latitude) > half_height * meters_per_unit ||
       meters_between(point, {center.longitude, point.latitude}) > reach)) {
    return std::nullopt;
  }
  const double meters = meters_between(center, point);
  if (!is_box && meters > reach) return std::nullopt;
  return meters;
}

std::vector<ScoreSpan> spans_around(const Shape& shape) {
  // Steps to the east and to the north.
  constexpr std::array<std::array<int, 2>, 9> kSearchOrder{
      {{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1}}};
  const Bounds wanted = bounds_of(shape);
  GridCell middle = GridCell::at(shape.center, level_for(shape));
  if (middle.level > 1 && neighbours_fall_short(middle, wanted)) {
    middle = GridCell::at(shape.center, middle.level - 1);
  }
  const Bounds covered = middle.bounds();
  std::vector<ScoreSpan> spans;
  for (const auto [east, north] : kSearchOrder) {
    const bool needless = (north < 0 && covered.south < wanted.south) ||
                          (north > 0 && covered.north > wanted.north) ||
                          (east < 0 && covered.west < wanted.west) ||
                          (east > 0 && covered.east > wanted.east);
    if (needless && middle.level > 1) continue;
    // In a coarse grid, the ways around the world meet.
    const ScoreSpan span = middle.beside(east, north).scores();
    if (std::ranges::count(spans, span.min, &ScoreSpan::min) == 0) spans.push_back(span);
  }
  return spans;
}

}  // namespace fusee::geo

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

// Places on the earth as the scores of a sorted set, in Redis's format: the numbers of a column and
// of a row in a grid of 2^26 by 2^26, with their bits interleaved. So each cell of a coarser grid
// is one range of scores.
//
// Replies show these doubles to the last digit, so the order of the operations on them matters.
namespace fusee::geo {

// In degrees.
struct Point {
  double longitude = 0;
  double latitude = 0;
};

// The grid covers what the Web Mercator projection does.
[[nodiscard]] bool is_on_grid(Point point);
[[nodiscard]] double score_of(Point point);
// The middle of the score's cell. Any score has one.
[[nodiscard]] Point point_of(double score);
// The standard geohash, which reaches the poles: 11 letters and digits.
[[nodiscard]] std::string geohash_text(Point point);

// On a sphere.
[[nodiscard]] double meters_between(Point from, Point to);

// A circle or a box, measured in some unit.
struct Shape {
  Point center;
  bool is_box = false;
  double half_width = 0;  // both are a circle's radius
  double half_height = 0;
  double meters_per_unit = 1;

  // How far from the center the point is, if it is inside.
  [[nodiscard]] std::optional<double> meters_to(Point point) const;
};

// From `min` up to, but without, `end`.
struct ScoreSpan {
  double min = 0;
  double end = 0;
};

// Up to nine cells around the shape, in the order in which Redis searches them.
[[nodiscard]] std::vector<ScoreSpan> spans_around(const Shape& shape);

}  // namespace fusee::geo

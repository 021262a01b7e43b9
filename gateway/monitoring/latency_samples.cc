#include "gateway/monitoring/latency_samples.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

namespace fusee {
namespace {

constexpr uint64_t kCallsAllTimed = 256;
constexpr uint32_t kMeanSampleGap = 64;
constexpr size_t kMostTimedCalls = 1024;  // for one transaction

// Each doubling of the duration has this many buckets.
constexpr uint64_t kBucketsPerDoubling = 32;

size_t latency_bucket_of(uint64_t nanos) {
  const uint64_t dropped_bits = std::bit_width(nanos / (2 * kBucketsPerDoubling));
  return dropped_bits * kBucketsPerDoubling + (nanos >> dropped_bits);
}

uint64_t longest_in_latency_bucket(size_t bucket) {
  const uint64_t dropped_bits = std::max<uint64_t>(bucket / kBucketsPerDoubling, 1) - 1;
  return ((bucket - dropped_bits * kBucketsPerDoubling + 1) << dropped_bits) - 1;
}

}  // namespace

void LatencyHistogram::add(uint64_t nanos, uint64_t calls) {
  const size_t bucket = latency_bucket_of(nanos);
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  buckets_[bucket] += calls;
  calls_ += calls;
}

uint64_t LatencyHistogram::calls_below(uint64_t nanos) const {
  const auto below = std::span(buckets_).first(std::min(latency_bucket_of(nanos), buckets_.size()));
  return std::accumulate(below.begin(), below.end(), uint64_t{0});
}

uint64_t LatencyHistogram::nanos_at(double percentile) const {
  const uint64_t rank =
      std::clamp<uint64_t>(std::llround(percentile / 100 * static_cast<double>(calls_)), 1, calls_);
  size_t bucket = 0;
  for (uint64_t seen = buckets_[0]; seen < rank;) seen += buckets_[++bucket];
  return longest_in_latency_bucket(bucket);
}

// A fixed gap could fall in step with a client's pipelines.
LatencySamples::Clock::time_point LatencySamples::choose_next(const Command& command) {
  Track& track = tracks_[command.number];
  const bool tracking = gateway_.settings.monitoring.latency_tracking;
  const bool times_all = tracking && track.histogram.calls() < kCallsAllTimed;
  track.last_gap = track.gap;
  const uint64_t skipped = times_all ? 0 : gateway_.scheduler.random() % (2 * kMeanSampleGap - 1);
  track.gap = 1 + static_cast<uint32_t>(skipped);
  track.calls_to_go = track.gap;
  return tracking ? Clock::now() : Clock::time_point();
}

void LatencySamples::record(const Command& command, Clock::time_point began,
                            CommandRecords& records) const {
  const auto nanos = static_cast<uint64_t>((Clock::now() - began) / std::chrono::nanoseconds(1));
  if (records.timed.size() < kMostTimedCalls)
    records.timed.push_back({&command, nanos, tracks_[command.number].last_gap});
}

void LatencySamples::take(const TimedCall& timed, uint64_t calls) {
  LatencyHistogram& histogram = tracks_[timed.command->number].histogram;
  histogram.add(timed.nanos, std::min(timed.stands_for, calls - histogram.calls()));
}

}  // namespace fusee

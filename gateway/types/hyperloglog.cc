#include "gateway/types/hyperloglog.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <numbers>

#include "gateway/commands/bit_errors.h"

namespace fusee {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kHllMagic = "HYLL";
constexpr size_t kEncodingAt = 4;
constexpr char kDenseEncoding = 0;
constexpr char kSparseEncoding = 1;
// A little-endian count, which is stale if negative.
constexpr size_t kCachedCountAt = 8;

constexpr int kIndexBits = 14;
constexpr int kRankBits = 64 - kIndexBits;
constexpr size_t kRegisterBits = 6;
constexpr unsigned kRegisterMask = (1U << kRegisterBits) - 1;
constexpr size_t kDenseBytes =
    HyperLogLog::kHeaderBytes + HyperLogLog::kRegisters * kRegisterBits / 8;

// A run's code, where v is the value less one and n the length less one:
//   00nnnnnn            zeros
//   01nnnnnn nnnnnnnn   zeros
//   1vvvvvnn            other values
struct RegisterRun {
  static constexpr size_t kMaxShortZeros = 64;
  static constexpr size_t kMaxRepeats = 4;
  static constexpr uint8_t kMaxValue = 32;

  uint8_t value = 0;
  size_t length = 0;
  size_t code_bytes = 1;
};

[[noreturn]] void refuse_corrupt_runs() {
  throw CommandError(errors::kCorruptHyperLogLog);
}

RegisterRun run_at(std::string_view bytes, size_t offset) {
  if (offset >= bytes.size()) refuse_corrupt_runs();
  const auto code = static_cast<uint8_t>(bytes[offset]);
  if (code >= 0x80) return {static_cast<uint8_t>((code >> 2 & 31) + 1), (code & 3U) + 1};
  if (code < 0x40) return {0, code + 1U};
  if (offset + 1 == bytes.size()) refuse_corrupt_runs();
  return {0, (code & 63U) * 256 + static_cast<uint8_t>(bytes[offset + 1]) + 1, 2};
}

void append_run(std::string& codes, uint8_t value, size_t length) {
  if (length == 0) return;
  if (value != 0) {
    codes += static_cast<char>(0x80 | (value - 1U) << 2 | (length - 1));
    return;
  }
  if (length > RegisterRun::kMaxShortZeros) codes += static_cast<char>(0x40 | (length - 1) >> 8);
  codes += static_cast<char>(length - 1);
}

// MurmurHash64A, with the seed that the format fixes.
uint64_t hash_hll_element(std::string_view element) {
  constexpr uint64_t kSeed = 0xadc83b19;
  constexpr uint64_t kFactor = 0xc6a4a7935bd1e995;
  const auto fold = [](uint64_t word) { return word ^ word >> 47; };
  uint64_t hash = kSeed ^ element.size() * kFactor;
  while (!element.empty()) {
    uint64_t word = 0;
    const size_t taken = element.copy(reinterpret_cast<char*>(&word), sizeof word);
    hash = (hash ^ (taken == sizeof word ? fold(word * kFactor) * kFactor : word)) * kFactor;
    element.remove_prefix(taken);
  }
  return fold(fold(hash) * kFactor);
}

// The two series of Ertl's improved estimator, summed until a term no longer shows.
// sigma(x) = x + sum over k >= 1 of x^(2^k) * 2^(k-1)
double ertl_sigma(double x) {
  if (x == 1) return std::numeric_limits<double>::infinity();
  double sum = x;
  for (int k = 1;; ++k) {
    x *= x;
    const double next = sum + std::ldexp(x, k - 1);
    if (next == sum) return sum;
    sum = next;
  }
}

// tau(x) = (1 - x - sum over k >= 1 of (1 - x^(2^-k))^2 * 2^-k) / 3
double ertl_tau(double x) {
  if (x == 0 || x == 1) return 0;
  double sum = 1 - x;
  for (int k = 1;; ++k) {
    x = std::sqrt(x);
    const double next = sum - std::ldexp((1 - x) * (1 - x), -k);
    if (next == sum) return sum / 3;
    sum = next;
  }
}

}  // namespace

HyperLogLog::HyperLogLog() : bytes_(kHllMagic) {
  bytes_.resize(kHeaderBytes);
  bytes_[kEncodingAt] = kSparseEncoding;
  append_run(bytes_, 0, kRegisters);
}

std::optional<HyperLogLog> HyperLogLog::from_bytes(std::string bytes) {
  if (bytes.size() < kHeaderBytes || !bytes.starts_with(kHllMagic)) return std::nullopt;
  const bool dense = bytes[kEncodingAt] == kDenseEncoding && bytes.size() == kDenseBytes;
  if (!dense && bytes[kEncodingAt] != kSparseEncoding) return std::nullopt;
  return HyperLogLog(std::move(bytes));
}

bool HyperLogLog::is_dense() const {
  return bytes_[kEncodingAt] == kDenseEncoding;
}

// Registers fill each byte from its lowest bit, so four of them share three bytes.
uint8_t HyperLogLog::dense_register(size_t index) const {
  uint32_t group = 0;
  std::memcpy(&group, &bytes_[kHeaderBytes + index / 4 * 3], 3);
  return group >> (index % 4 * kRegisterBits) & kRegisterMask;
}

void HyperLogLog::set_dense_register(size_t index, uint8_t value) {
  char* at = &bytes_[kHeaderBytes + index / 4 * 3];
  const size_t shift = index % 4 * kRegisterBits;
  uint32_t group = 0;
  std::memcpy(&group, at, 3);
  group = (group & ~(kRegisterMask << shift)) | uint32_t{value} << shift;
  std::memcpy(at, &group, 3);
}

void HyperLogLog::make_dense() {
  if (is_dense()) return;
  Registers registers{};
  merge_into(registers);
  bytes_.resize(kDenseBytes);
  bytes_[kEncodingAt] = kDenseEncoding;
  for (size_t i = 0; i < kRegisters; ++i) set_dense_register(i, registers[i]);
}

bool HyperLogLog::add(std::string_view element, uint64_t max_sparse_bytes) {
  const uint64_t hash = hash_hll_element(element);
  const int rank = std::min(std::countr_zero(hash >> kIndexBits), kRankBits) + 1;
  return raise(hash % kRegisters, static_cast<uint8_t>(rank), max_sparse_bytes);
}

bool HyperLogLog::raise(size_t index, uint8_t value, uint64_t max_sparse_bytes) {
  if (!is_dense()) {
    const SparseEdit edit = raise_sparse(index, value, max_sparse_bytes);
    if (edit != SparseEdit::too_large) return edit == SparseEdit::done;
    make_dense();
  }
  if (dense_register(index) >= value) return false;
  set_dense_register(index, value);
  return true;
}

HyperLogLog::SparseEdit HyperLogLog::raise_sparse(size_t index, uint8_t value, uint64_t max_bytes) {
  if (value > RegisterRun::kMaxValue) return SparseEdit::too_large;
  size_t previous = kHeaderBytes;
  size_t offset = kHeaderBytes;
  RegisterRun run = run_at(bytes_, offset);
  for (; index >= run.length; run = run_at(bytes_, offset)) {
    index -= run.length;
    previous = offset;
    offset += run.code_bytes;
  }
  if (run.value >= value) return SparseEdit::needless;

  std::string codes;
  append_run(codes, run.value, index);
  append_run(codes, value, 1);
  append_run(codes, run.value, run.length - index - 1);
  if (codes.size() > run.code_bytes && bytes_.size() + codes.size() - run.code_bytes > max_bytes) {
    return SparseEdit::too_large;
  }
  bytes_.replace(offset, run.code_bytes, codes);
  join_runs_from(previous);
  return SparseEdit::done;
}

// Five steps, each of which passes a run or joins it to the next. More would give other bytes
// than Redis's.
void HyperLogLog::join_runs_from(size_t offset) {
  for (int steps = 5; steps > 0 && offset + 1 < bytes_.size(); --steps) {
    const RegisterRun run = run_at(bytes_, offset);
    const RegisterRun next = run.value == 0 ? RegisterRun{} : run_at(bytes_, offset + 1);
    const size_t length = run.length + next.length;
    if (run.value == 0 || next.value != run.value || length > RegisterRun::kMaxRepeats) {
      offset += run.code_bytes;
      continue;
    }
    std::string joined;
    append_run(joined, run.value, length);
    bytes_.replace(offset, 2, joined);
  }
}

void HyperLogLog::merge_into(Registers& registers) const {
  if (is_dense()) {
    for (size_t i = 0; i < kRegisters; ++i)
      registers[i] = std::max(registers[i], dense_register(i));
    return;
  }
  size_t offset = kHeaderBytes;
  for (size_t first = 0; first < kRegisters;) {
    const RegisterRun run = run_at(bytes_, offset);
    if (run.length > kRegisters - first) refuse_corrupt_runs();
    for (size_t i = first; run.value != 0 && i < first + run.length; ++i) {
      registers[i] = std::max(registers[i], run.value);
    }
    first += run.length;
    offset += run.code_bytes;
  }
  if (offset != bytes_.size()) refuse_corrupt_runs();
}

std::optional<int64_t> HyperLogLog::cached_count() const {
  int64_t count = 0;
  std::memcpy(&count, &bytes_[kCachedCountAt], sizeof count);
  return count < 0 ? std::nullopt : std::optional(count);
}

void HyperLogLog::cache_count(int64_t count) {
  std::memcpy(&bytes_[kCachedCountAt], &count, sizeof count);
}

void HyperLogLog::invalidate_count() {
  bytes_[kHeaderBytes - 1] |= '\x80';
}

std::string HyperLogLog::describe_runs() const {
  std::string text;
  for (size_t offset = kHeaderBytes; offset < bytes_.size();) {
    const RegisterRun run = run_at(bytes_, offset);
    if (!text.empty()) text += ' ';
    if (run.value != 0) {
      text += "v:" + std::to_string(run.value) + ",";
    } else {
      text += run.code_bytes == 1 ? "z:" : "Z:";
    }
    text += std::to_string(run.length);
    offset += run.code_bytes;
  }
  return text;
}

int64_t estimate_cardinality(const HyperLogLog::Registers& registers) {
  std::array<uint32_t, kRegisterMask + 1> with_value{};
  for (const uint8_t value : registers) ++with_value[value];
  constexpr double kTotal = HyperLogLog::kRegisters;
  double sum = kTotal * ertl_tau(1 - with_value[kRankBits + 1] / kTotal);
  for (int rank = kRankBits; rank > 0; --rank) sum = (sum + with_value[rank]) / 2;
  sum += kTotal * ertl_sigma(with_value[0] / kTotal);
  constexpr double kScale = std::numbers::log2e / 2 * kTotal * kTotal;
  // Only forged registers give more than 63 bits hold. Redis then answers this.
  if (sum == 0 || kScale / sum >= 0x1p63) return std::numeric_limits<int64_t>::min();
  return std::llround(kScale / sum);
}

}  // namespace fusee

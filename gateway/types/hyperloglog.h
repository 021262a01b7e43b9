#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace fusee {

// A HyperLogLog in Redis's byte format: a 16-byte header, then 16,384 registers, either as six
// bits each (dense) or as coded runs of equal registers (sparse).
//
// The sparse form is not canonical: its bytes depend on the order of the edits. Edits here leave
// the bytes that Redis's leave. A call that meets broken runs throws CommandError.
class HyperLogLog {
 public:
  static constexpr size_t kRegisters = 16'384;
  static constexpr size_t kHeaderBytes = 16;
  // No sound value is longer: every register in a two-byte run of its own.
  static constexpr size_t kMaxBytes = kHeaderBytes + 2 * kRegisters;
  using Registers = std::array<uint8_t, kRegisters>;

  // An empty one.
  HyperLogLog();
  // Checks only the header and a dense value's length.
  [[nodiscard]] static std::optional<HyperLogLog> from_bytes(std::string bytes);

  [[nodiscard]] std::string_view bytes() const { return bytes_; }
  [[nodiscard]] bool is_dense() const;
  void make_dense();

  // These two return whether a register grew. A sparse value that would grow past
  // `max_sparse_bytes` becomes dense.
  bool add(std::string_view element, uint64_t max_sparse_bytes);
  bool raise(size_t index, uint8_t value, uint64_t max_sparse_bytes);
  // Raises each of `registers` to at least this value's.
  void merge_into(Registers& registers) const;

  [[nodiscard]] std::optional<int64_t> cached_count() const;
  void cache_count(int64_t count);
  void invalidate_count();

  // A sparse value's runs, as PFDEBUG DECODE lists them.
  [[nodiscard]] std::string describe_runs() const;

 private:
  explicit HyperLogLog(std::string bytes) : bytes_(std::move(bytes)) {}

  [[nodiscard]] uint8_t dense_register(size_t index) const;
  void set_dense_register(size_t index, uint8_t value);
  enum class SparseEdit : uint8_t { needless, done, too_large };
  SparseEdit raise_sparse(size_t index, uint8_t value, uint64_t max_bytes);
  void join_runs_from(size_t offset);

  std::string bytes_;
};

// How many distinct elements these registers have seen.
[[nodiscard]] int64_t estimate_cardinality(const HyperLogLog::Registers& registers);

}  // namespace fusee

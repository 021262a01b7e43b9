#pragma once

#include "gateway/commands/errors.h"

// Redis's error replies for bitmaps and HyperLogLog.
namespace fusee::errors {

inline constexpr Text kBitOffset = "ERR bit offset is not an integer or out of range";
inline constexpr Text kBitValue = "ERR bit is not an integer or out of range";
inline constexpr Text kSoughtBit = "ERR The bit argument must be 1 or 0.";
inline constexpr Text kBitopNot = "ERR BITOP NOT must be called with a single source key.";
inline constexpr Text kBitfieldType =
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 "
    "is.";
inline constexpr Text kOverflowType = "ERR Invalid OVERFLOW type specified";
inline constexpr Text kBitfieldReadOnly = "ERR BITFIELD_RO only supports the GET subcommand";

inline constexpr Text kNotHyperLogLog = "WRONGTYPE Key is not a valid HyperLogLog string value.";
inline constexpr Text kCorruptHyperLogLog = "INVALIDOBJ Corrupted HLL object detected";
inline constexpr Text kNoHyperLogLog = "ERR The specified key does not exist";
inline constexpr Text kNotSparse = "ERR HLL encoding is not sparse";
inline constexpr Text kUnknownPfdebug = "ERR Unknown PFDEBUG subcommand '{}'";

}  // namespace fusee::errors

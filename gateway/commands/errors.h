#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace fusee {

// Ends one command, with what() as its reply. A command throws it only before its first write:
// the transaction goes on, and may hold other commands.
class CommandError : public std::runtime_error {
 public:
  explicit CommandError(std::string_view reply) : std::runtime_error(std::string(reply)) {}
};

// Ends a transaction of Scope::alone with nothing written, and with what() as its whole reply.
class AbortedCommand : public std::runtime_error {
 public:
  explicit AbortedCommand(std::string_view reply) : std::runtime_error(std::string(reply)) {}
};

// Redis's error replies. Those with {} are formats.
namespace errors {

using Text = std::string_view;

inline constexpr Text kSyntax = "ERR syntax error";
inline constexpr Text kArity = "ERR wrong number of arguments for '{}' command";
inline constexpr Text kUnknownCommand = "ERR unknown command '{}', with args beginning with: {}";
inline constexpr Text kUnknownSubcommand = "ERR unknown subcommand '{}'. Try {} HELP.";
inline constexpr Text kWrongType =
    "WRONGTYPE Operation against a key holding the wrong kind of value";
inline constexpr Text kOutOfMemory = "OOM command not allowed when used memory > 'maxmemory'.";
inline constexpr Text kMaxClients = "ERR max number of clients reached";

inline constexpr Text kNotInteger = "ERR value is not an integer or out of range";
inline constexpr Text kNotInt32 =
    "ERR value is out of range, value must between -2147483648 and 2147483647";
inline constexpr Text kNotFloat = "ERR value is not a valid float";
inline constexpr Text kOverflow = "ERR increment or decrement would overflow";
inline constexpr Text kDecrementOverflow = "ERR decrement would overflow";
inline constexpr Text kNotFinite = "ERR increment would produce NaN or Infinity";

inline constexpr Text kOffsetRange = "ERR offset is out of range";
inline constexpr Text kStringTooLong =
    "ERR string exceeds maximum allowed size (proto-max-bulk-len)";
inline constexpr Text kLcsType = "ERR The specified keys must contain string values";
inline constexpr Text kLcsLenAndIdx =
    "ERR If you want both the length and indexes, please just use IDX.";
inline constexpr Text kLcsMemory =
    "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len";

inline constexpr Text kNotPositive = "ERR value is out of range, must be positive";
inline constexpr Text kValueRange = "ERR value is out of range";
inline constexpr Text kNotSymmetricInt64 =
    "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807";
inline constexpr Text kIndexRange = "ERR index out of range";
inline constexpr Text kNumKeys = "ERR numkeys should be greater than 0";
inline constexpr Text kTooFewKeys = "ERR Number of keys can't be greater than number of args";
inline constexpr Text kPopCount = "ERR count should be greater than 0";
inline constexpr Text kNegativeLimit = "ERR LIMIT can't be negative";
inline constexpr Text kNegativeCount = "ERR COUNT can't be negative";
inline constexpr Text kNegativeMaxLength = "ERR MAXLEN can't be negative";
inline constexpr Text kZeroRank =
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use "
    "negative to start from the end of the list";
inline constexpr Text kHashNotInteger = "ERR hash value is not an integer";
inline constexpr Text kHashNotFloat = "ERR hash value is not a float";
inline constexpr Text kAmountNotFinite = "ERR value is NaN or Infinity";
inline constexpr Text kNoIdleTime =
    "ERR An LFU maxmemory policy is selected, idle time not tracked. Please note that when "
    "switching between policies at runtime LRU and LFU data will take some time to adjust.";
inline constexpr Text kNoLfu =
    "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that "
    "when switching between policies at runtime LRU and LFU data will take some time to adjust.";

inline constexpr Text kExpireTime = "ERR invalid expire time in '{}' command";
inline constexpr Text kUnsupportedOption = "ERR Unsupported option {}";
inline constexpr Text kNxWithOthers =
    "ERR NX and XX, GT or LT options at the same time are not compatible";
inline constexpr Text kGtWithLt = "ERR GT and LT options at the same time are not compatible";

inline constexpr Text kNoSuchKey = "ERR no such key";
inline constexpr Text kSameObject = "ERR source and destination objects are the same";
inline constexpr Text kDbRange = "ERR DB index is out of range";
inline constexpr Text kFirstDb = "ERR invalid first DB index";
inline constexpr Text kSecondDb = "ERR invalid second DB index";
inline constexpr Text kCursor = "ERR invalid cursor";

inline constexpr Text kProtocolNumber = "ERR Protocol version is not an integer or out of range";
inline constexpr Text kNoProtocol = "NOPROTO unsupported protocol version";
inline constexpr Text kHelloOption = "ERR Syntax error in HELLO option '{}'";
inline constexpr Text kWrongPassword =
    "WRONGPASS invalid username-password pair or user is disabled.";
inline constexpr Text kNoPassword =
    "ERR AUTH <password> called without any password configured for the default user. Are you "
    "sure your configuration is correct?";
inline constexpr Text kNotOneWord = "ERR {} cannot contain spaces, newlines or special characters.";
inline constexpr Text kUnrecognizedOption = "ERR Unrecognized option '{}'";
inline constexpr Text kClientType = "ERR Unknown client type '{}'";
inline constexpr Text kClientId = "ERR Invalid client ID";

inline constexpr Text kInvalidCommand = "ERR Invalid command specified";
inline constexpr Text kNoKeys = "ERR The command has no key arguments";
inline constexpr Text kInvalidArguments = "ERR Invalid arguments specified for command";
inline constexpr Text kInvalidArity = "ERR Invalid number of arguments specified for command";

inline constexpr Text kUnknownSetting =
    "ERR Unknown option or number of arguments for CONFIG SET - '{}'";
inline constexpr Text kSettingRefused =
    "ERR CONFIG SET failed (possibly related to argument '{}') - {}";
inline constexpr Text kImmutableSetting = "can't set immutable config";
inline constexpr Text kDuplicateSetting = "duplicate parameter";
inline constexpr Text kTooManyClients =
    "The operating system is not able to handle the specified number of clients, try with {}";

// Fusee's own. The first two begin as Redis's do, which is what client libraries look for.
inline constexpr Text kUnsupportedCommand =
    "ERR unknown command '{}', which this version of Fusee does not support";
inline constexpr Text kUnsupportedSubcommand =
    "ERR unknown subcommand '{}', which this version of Fusee does not support. Try {} HELP.";
inline constexpr Text kUnavailable =
    "ERR the memory pool is unavailable, and a write may or may not have taken effect: {}";
inline constexpr Text kCorruption = "ERR the memory pool is damaged: {}";
inline constexpr Text kProtectedMode =
    "DENIED protected-mode is on and the default user has no password, so this gateway serves only "
    "clients on its own host. Set requirepass, or set protected-mode to no.";

// A client's word as Redis quotes it in an error: up to the first zero byte.
constexpr std::string_view excerpt(std::string_view word, size_t limit = 4096) {
  word = word.substr(0, limit);
  return word.substr(0, word.find('\0'));
}

}  // namespace errors
}  // namespace fusee

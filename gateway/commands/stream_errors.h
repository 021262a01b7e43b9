#pragma once

#include "gateway/commands/errors.h"

// Redis's error replies for streams. Those with {} are formats.
namespace fusee::errors {

inline constexpr Text kStreamId = "ERR Invalid stream ID specified as stream command argument";
inline constexpr Text kIntervalStart = "ERR invalid start ID for the interval";
inline constexpr Text kIntervalEnd = "ERR invalid end ID for the interval";
inline constexpr Text kStreamSubcommandSyntax =
    "ERR unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.";

inline constexpr Text kTwoTrimRules =
    "ERR syntax error, MAXLEN and MINID options at the same time are not compatible";
inline constexpr Text kTrimLength = "ERR The MAXLEN argument must be >= 0.";
inline constexpr Text kTrimLimit = "ERR The LIMIT argument must be >= 0.";
inline constexpr Text kLimitWithoutTrim =
    "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy";
inline constexpr Text kNoTrimRule =
    "ERR syntax error, XTRIM must be called with a trimming strategy";
inline constexpr Text kLimitOfExactTrim =
    "ERR syntax error, LIMIT cannot be used without the special ~ option";

inline constexpr Text kZeroEntryId = "ERR The ID specified in XADD must be greater than 0-0";
inline constexpr Text kNoIdsLeft =
    "ERR The stream has exhausted the last possible ID, unable to add more items";
inline constexpr Text kOldEntryId =
    "ERR The ID specified in XADD is equal or smaller than the target stream top item";
inline constexpr Text kEntryTooLarge = "ERR Elements are too large to be stored";

inline constexpr Text kEntriesAdded = "ERR entries_added must be positive";
inline constexpr Text kIdBelowDeleted =
    "ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id";
inline constexpr Text kIdBelowTop =
    "ERR The ID specified in XSETID is smaller than the target stream top item";
inline constexpr Text kAddedBelowLength =
    "ERR The entries_added specified in XSETID is smaller than the target stream length";

inline constexpr Text kBlockInScript =
    "ERR {} command is not allowed with BLOCK option from scripts";
inline constexpr Text kUnbalancedStreams =
    "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.";
inline constexpr Text kOnlyForGroups =
    "ERR The {} option is only supported by XREADGROUP. You called XREAD instead.";
inline constexpr Text kMissingGroup = "ERR Missing GROUP option for XREADGROUP";
inline constexpr Text kLastIdForGroup =
    "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of "
    "this consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would "
    "just return an empty result set.";
inline constexpr Text kNewEntriesWithoutGroup =
    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
    "<consumer> option.";
inline constexpr Text kAwaitedStreamGone = "UNBLOCKED the stream key no longer exists";
inline constexpr Text kAwaitedGroupGone =
    "NOGROUP the consumer group this client was blocked on no longer exists";

inline constexpr Text kNoKeyOrGroup = "NOGROUP No such key '{}' or consumer group '{}'";
inline constexpr Text kNoKeyOrGroupToRead =
    "NOGROUP No such key '{}' or consumer group '{}' in XREADGROUP with GROUP option";
inline constexpr Text kNoGroup = "NOGROUP No such consumer group '{}' for key name '{}'";
inline constexpr Text kGroupExists = "BUSYGROUP Consumer Group name already exists";
inline constexpr Text kGroupNeedsKey =
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to "
    "use the MKSTREAM option to create an empty stream automatically.";
inline constexpr Text kEntriesRead = "ERR value for ENTRIESREAD must be positive or -1";

inline constexpr Text kClaimMinIdle = "ERR Invalid min-idle-time argument for XCLAIM";
inline constexpr Text kClaimIdle = "ERR Invalid IDLE option argument for XCLAIM";
inline constexpr Text kClaimTime = "ERR Invalid TIME option argument for XCLAIM";
inline constexpr Text kClaimRetryCount = "ERR Invalid RETRYCOUNT option argument for XCLAIM";
inline constexpr Text kClaimOption = "ERR Unrecognized XCLAIM option '{}'";
inline constexpr Text kAutoClaimMinIdle = "ERR Invalid min-idle-time argument for XAUTOCLAIM";
inline constexpr Text kAutoClaimCount = "ERR COUNT must be > 0";

}  // namespace fusee::errors

#pragma once

#include "gateway/commands/errors.h"

namespace fusee::errors {

inline constexpr Text kSubscribedMode =
    "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are "
    "allowed in this context";
inline constexpr Text kShardSubscribeInMulti =
    "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client";
inline constexpr Text kMessagingSubcommand =
    "ERR unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.";

inline constexpr Text kUnblockReason = "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR";
inline constexpr Text kUnblockedByClient = "UNBLOCKED client unblocked via CLIENT UNBLOCK";

inline constexpr Text kSecondRedirect = "ERR A client can only redirect to a single other client";
inline constexpr Text kNoRedirectTarget = "ERR The client ID you want redirect to does not exist";
inline constexpr Text kPrefixNeedsBroadcast = "ERR PREFIX option requires BCAST mode to be enabled";
inline constexpr Text kTrackingModeSwitch =
    "ERR You can't switch {} before disabling tracking for this client, and then re-enabling it "
    "with a different mode.";
inline constexpr Text kOptWithBroadcast = "ERR OPTIN and OPTOUT are not compatible with BCAST";
inline constexpr Text kOptInAndOut = "ERR You can't specify both OPTIN mode and OPTOUT mode";
inline constexpr Text kPrefixOverlap =
    "ERR Prefix '{}' overlaps with {} prefix '{}'. Prefixes for a single client must not overlap.";
inline constexpr Text kCachingWithoutTracking =
    "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or "
    "OPTOUT mode enabled";
inline constexpr Text kCachingMode =
    "ERR CLIENT CACHING {} is only valid when tracking is enabled in {} mode.";

// Fusee's own.
inline constexpr Text kTooManySubscriptions =
    "ERR this client's subscriptions would be larger than client-query-buffer-limit";
inline constexpr Text kTooMuchPublished = "ERR one transaction can publish at most 1gb";
inline constexpr Text kTooManyPrefixes = "ERR a client can track at most {} prefixes";

}  // namespace fusee::errors

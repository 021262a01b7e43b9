#pragma once

#include "gateway/commands/errors.h"

namespace fusee::errors {

inline constexpr Text kNoAuth = "NOAUTH Authentication required.";
inline constexpr Text kHelloNeedsAuth =
    "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH "
    "<user> <pass> option can be used to authenticate the client and select the RESP protocol "
    "version at the same time";
inline constexpr Text kCommandDenied =
    "NOPERM this user has no permissions to run the '{}' command";
inline constexpr Text kArgumentDenied =
    "NOPERM this user has no permissions to access one of the {}s used as arguments";
inline constexpr Text kDeniedAtExec =
    "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC "
    "call. This command is no longer allowed for the following reason: no permission to {}";
inline constexpr Text kDeniedInScript = "ERR The user executing the script can't {}";
inline constexpr Text kExecDenied = "EXECABORT Transaction discarded because of: {}";
inline constexpr Text kSortPatternDenied =
    "ERR {} option of SORT denied due to insufficient ACL permissions.";

inline constexpr Text kBadAclRule = "Error in ACL SETUSER modifier '{}': {}";
inline constexpr Text kAclSyntax = "Syntax error";
inline constexpr Text kUnknownAclName = "Unknown command or category name in ACL";
inline constexpr Text kFirstArgumentOfSubcommand =
    "Allowing first-arg of a subcommand is not supported";
inline constexpr Text kPatternAfterAll =
    "Adding a pattern after the * pattern (or the 'all{0}' flag) is not valid and does not have "
    "any effect. Try 'reset{0}' to start with an empty list of {1}";
inline constexpr Text kNoSuchPassword =
    "The password you are trying to remove from the user does not exist";
inline constexpr Text kBadPasswordHash =
    "The password hash must be exactly 64 characters and contain only lowercase hexadecimal "
    "characters";
inline constexpr Text kOpenSelector = "Unmatched parenthesis in acl selector starting at '{}'.";
inline constexpr Text kBadUserName = "Usernames can't contain spaces or null characters";
inline constexpr Text kDefaultUserStays = "ERR The 'default' user cannot be removed";
inline constexpr Text kPasswordBits =
    "ERR ACL GENPASS argument must be the number of bits for the output password, a positive "
    "number up to 4096";
inline constexpr Text kAclUsage =
    "ERR unknown subcommand or wrong number of arguments for '{}'. Try ACL HELP.";
inline constexpr Text kNoAclFile =
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users "
    "via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis "
    "configuration file set) in order to store users in the Redis configuration.";

}  // namespace fusee::errors

#pragma once

#include <map>
#include <string>

#include "gateway/config/security_settings.h"
#include "gateway/security/acl_user.h"

// Users as files declare them. Failures throw std::runtime_error with the file and line.
namespace fusee {

using DeclaredUsers = std::map<std::string, AclRules>;

// From requirepass, and from `user` lines or the ACL file.
[[nodiscard]] DeclaredUsers users_of_settings(const SecuritySettings& settings);
[[nodiscard]] DeclaredUsers read_acl_file(const SecuritySettings& settings);
void write_acl_file(const SecuritySettings& settings, const DeclaredUsers& users);

}  // namespace fusee

#pragma once

#include <string_view>

#include "gateway/resp/reply.h"

struct lua_State;

namespace fusee {

// Pushes the value that stands for the reply at the start of `resp`, and steps over that reply.
void push_reply(lua_State* lua, std::string_view& resp);

// Pushes {err = text}.
void push_error_table(lua_State* lua, std::string_view text);

// Pops a script's result and writes it as a reply.
void pop_result(lua_State* lua, Reply& reply);

// An error reply without the line breaks at its end.
void reply_with_script_error(Reply& reply, std::string_view text);

}  // namespace fusee

#pragma once

#include <vector>

#include "gateway/scripting/library.h"

struct lua_State;

namespace fusee {

// What a library has registered while its code runs.
struct Registration {
  std::vector<FunctionInfo> functions;
  size_t bytes = 0;                 // of their names and descriptions
  const char* callbacks = nullptr;  // the registry's name for a table of them, by function name
};

// redis.register_function
int register_function(lua_State* lua);

}  // namespace fusee

add_library(
  fusee_gateway STATIC
  commands/client_commands.cc
  commands/collections.cc
  commands/command_table.cc
  commands/config_commands.cc
  commands/connection_commands.cc
  commands/counter_commands.cc
  commands/database_commands.cc
  commands/describe.cc
  commands/executor.cc
  commands/expiry_commands.cc
  commands/hash_commands.cc
  commands/info_commands.cc
  commands/introspection_commands.cc
  commands/key_commands.cc
  commands/lcs_command.cc
  commands/list_commands.cc
  commands/object_commands.cc
  commands/redis_names.cc
  commands/set_commands.cc
  commands/string_commands.cc
  commands/syntax.cc
  config/config_file.cc
  config/process_settings.cc
  config/settings.cc
  gateway.cc
  net/connection.cc
  net/server.cc
  resp/byte_queue.cc
  resp/reply.cc
  resp/request_parser.cc
  text/glob.cc
  text/numbers.cc
  text/words.cc
  types/list.cc
  types/member_map.cc
  types/sampling.cc
  types/set.cc
  types/set_algebra.cc)
target_link_libraries(fusee_gateway PUBLIC fuseecore PRIVATE spdlog::spdlog PkgConfig::xxhash)

add_executable(fusee-gateway main.cc)
target_link_libraries(fusee-gateway PRIVATE fusee_gateway CLI11::CLI11)

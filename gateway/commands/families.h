#pragma once

#include "gateway/commands/command_table.h"

// Each is defined in the file of its name.
namespace fusee {

void add_string_commands(CommandTable& table);
void add_counter_commands(CommandTable& table);
void add_lcs_command(CommandTable& table);
void add_hash_commands(CommandTable& table);
void add_set_commands(CommandTable& table);
void add_list_commands(CommandTable& table);
void add_object_commands(CommandTable& table);
void add_key_commands(CommandTable& table);
void add_expiry_commands(CommandTable& table);
void add_database_commands(CommandTable& table);
void add_connection_commands(CommandTable& table);
void add_client_commands(CommandTable& table);
void add_config_commands(CommandTable& table);
void add_info_commands(CommandTable& table);
void add_introspection_commands(CommandTable& table);
void add_zset_commands(CommandTable& table);
void add_geo_commands(CommandTable& table);
void add_sort_commands(CommandTable& table);
void add_stream_commands(CommandTable& table);
void add_dump_commands(CommandTable& table);
void add_bitmap_commands(CommandTable& table);
void add_hyperloglog_commands(CommandTable& table);
void add_script_commands(CommandTable& table);
void add_pubsub_commands(CommandTable& table);
void add_multi_commands(CommandTable& table);
void add_acl_commands(CommandTable& table);
void add_watching_commands(CommandTable& table);
void add_persistence_commands(CommandTable& table);
void add_server_commands(CommandTable& table);

// The HELP subcommand of any container.
void help(Call& call);

}  // namespace fusee

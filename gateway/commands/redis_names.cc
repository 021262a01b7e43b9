#include "gateway/commands/redis_names.h"

namespace fusee {
namespace {

constexpr std::string_view kCommands =
    "acl append asking auth bgrewriteaof bgsave bitcount bitfield bitfield_ro bitop bitpos blmove "
    "blmpop blpop brpop brpoplpush bzmpop bzpopmax bzpopmin client cluster command config copy "
    "dbsize debug decr decrby del discard dump echo eval eval_ro evalsha evalsha_ro exec exists "
    "expire expireat expiretime failover fcall fcall_ro flushall flushdb function geoadd geodist "
    "geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch "
    "geosearchstore get getbit getdel getex getrange getset hdel hello hexists hget hgetall "
    "hincrby hincrbyfloat hkeys hlen hmget hmset hrandfield hscan hset hsetnx hstrlen hvals incr "
    "incrby incrbyfloat info keys lastsave latency lcs lindex linsert llen lmove lmpop lolwut "
    "lpop lpos lpush lpushx lrange lrem lset ltrim memory mget migrate module monitor move mset "
    "msetnx multi object persist pexpire pexpireat pexpiretime pfadd pfcount pfdebug pfmerge "
    "pfselftest ping psetex psubscribe psync pttl publish pubsub punsubscribe quit randomkey "
    "readonly readwrite rename renamenx replconf replicaof reset restore restore-asking role rpop "
    "rpoplpush rpush rpushx sadd save scan scard script sdiff sdiffstore select set setbit setex "
    "setnx setrange shutdown sinter sintercard sinterstore sismember slaveof slowlog smembers "
    "smismember smove sort sort_ro spop spublish srandmember srem sscan ssubscribe strlen "
    "subscribe substr sunion sunionstore sunsubscribe swapdb sync time touch ttl type unlink "
    "unsubscribe unwatch wait watch xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending "
    "xrange xread xreadgroup xrevrange xsetid xtrim zadd zcard zcount zdiff zdiffstore zincrby "
    "zinter zintercard zinterstore zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange "
    "zrangebylex zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank "
    "zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion "
    "zunionstore ";

// Of the containers that Fusee has.
constexpr std::string_view kSubcommands =
    "client|caching client|getname client|getredir client|help client|id client|info client|kill "
    "client|list client|no-evict client|pause client|reply client|setname client|tracking "
    "client|trackinginfo client|unblock client|unpause command|count command|docs command|getkeys "
    "command|getkeysandflags command|help command|info command|list config|get config|help "
    "config|resetstat config|rewrite config|set ";

bool is_listed(std::string_view list, std::string_view name) {
  for (; !list.empty(); list.remove_prefix(list.find(' ') + 1)) {
    if (list.substr(0, list.find(' ')) == name) return true;
  }
  return false;
}

}  // namespace

bool is_redis_command(std::string_view name) {
  return is_listed(kCommands, name);
}

bool is_redis_subcommand(std::string_view name) {
  return is_listed(kSubcommands, name);
}

}  // namespace fusee

#include "tests/gateway/transcripts.h"

#include <algorithm>
#include <array>

namespace fusee::test {
namespace {

constexpr auto kTranscripts = std::to_array<Transcript>({
    {"set and get", R"(
get k; set k v; get k; GeT k; set k ""; get k; set "" "\x00\r\n"; get ""; strlen ""; strlen no
set k 1 nx; set n 1 nx; set k 2 xx; set m 2 xx; set k 3 get; set g 3 get; set k 4 nx get
set h 4 nx get; set i 4 xx get; mget k n m g h i; set k v nx xx; set k v nx nx; set k v foo
set k v ex; set k v ex 0; set k v ex -1; set k v ex x; set k v ex 1000 px 1000; set k v ex x ex 1000
ttl k; set k w keepttl; ttl k; set k w; ttl k; set k v keepttl ex 1; set k v px 1 keepttl
set k v persist; set k v ex 9223372036854775807; set k v px 9223372036854775807; set k v ex 0 get
set k v exat 9223372036854775807; set k v exat 4000000000; pexpiretime k; set k v ex x foo
set k v pxat 4000000000123 get; pexpiretime k; set k v exat 1; get k; set k v pxat 1 get; exists k
setnx k 1; setnx k 2; getset k 3; getset fresh 3; getdel k; getdel k; setex k 1000 v; ttl k
getset k w; ttl k; setex k 0 v; setex k x v; psetex k 5000000 v; pttl k; psetex k -1 v)"},
    {"getex", R"(
getex no; getex no ex x; getex no ex 0; getex no foo; set k v; getex k; getex k ex 1000; ttl k
getex k; ttl k; getex k px 5000000; ttl k; getex k exat 4000000000; expiretime k; getex k ex 0
getex k pxat 4000000000001; pexpiretime k; getex k persist persist; ttl k; getex k persist ex 1
getex k ex 1 persist; getex k nx; getex k keepttl; getex k ex; getex k exat 1; dbsize)"},
    {"several strings", R"(
mset a 1 b 2 a 3; mget a b c a; mset a 1 b; msetnx a 1 b; msetnx c 1 a 1; msetnx c 1 d 2 c 3
mget c d; expire a 1000; mset a 1; ttl a)"},
    {"ranges", R"(
append k ""; exists k; append k Hello; expire k 1000; append k " World"; append k ""; ttl k
getrange k 0 4; getrange k -5 -1; getrange k 5 2; getrange k 0 1000; getrange k -100 -200
getrange k 0 -200; getrange k -200 -100; getrange k 11 11; getrange no 0 -1; getrange no x 1
getrange k -9223372036854775808 9223372036854775807; substr k 1 2; set e ""; getrange e 0 -1
setrange k 6 Redis; get k; ttl k; setrange k 20 x; get k; setrange no 5 ""; exists no
setrange k 536870912 ""; setrange k 536870912 x; setrange k 536870911 xy; setrange k -1 x
setrange k x x; setrange new 3 x; get new; setrange big 100000 x; getrange big 99990 -1)"},
    {"integers", R"(
incr n; incrby n 10; decr n; decrby n -5; expire n 1000; incr n; ttl n; get n; incrby n x
incrby n 1.0; incrby n +1; incrby n -0; incrby n 01; incrby n " 1"; decrby n -9223372036854775808
set n 9223372036854775807; incr n; decrby n -1; set n -9223372036854775808; decr n; incrby n 0
set n 9223372036854775808; incr n; set n ""; incr n; set n "1 "; incr n; setrange n 20000 1; incr n)"},
    {"floats", R"(
incrbyfloat f 10.5; incrbyfloat f 0.1; incrbyfloat f -10.6; incrbyfloat f 5.0e3; expire f 1000
incrbyfloat f 0x10; ttl f; incrbyfloat f inf; incrbyfloat f nan; incrbyfloat f " 1"
incrbyfloat f "1 "; incrbyfloat f ""; incrbyfloat f "1\x00"; incrbyfloat f 1e5000
incrbyfloat z -1e-30; incrbyfloat z 1e-5000; incrbyfloat h 1e4000; incrbyfloat h 1.1e4932
incrbyfloat h 1.1e4932; set s abc; incrbyfloat s 1; set s inf; incrbyfloat s -inf)"},
    {"lcs", R"(
mset a ohmytext b mynewtext; lcs a b; lcs a b len; lcs a b idx; lcs a b idx withmatchlen
lcs a b idx minmatchlen 4; lcs a b idx minmatchlen -1; lcs a b len idx; lcs a b foo; lcs a a
lcs a b minmatchlen; lcs a b minmatchlen x; lcs a no; lcs no no idx; lcs no a len
setrange big 20000 my; lcs big a idx; lcs big big)"},
    {"keys", R"(
mset a 1 b 2 c 3; exists a a no; touch a b no; type a; type no; del a a no; unlink b no; dbsize
rename no x; rename no no; rename c c; expire c 1000; rename c d; ttl d; get c; set e 5
renamenx d e; renamenx d d; renamenx no e; renamenx d f; rename e f; ttl f; copy f f; copy no g
expire f 2000; copy f g; ttl g; copy f g; set f 6; copy f g replace; ttl g; get g; copy f f db 1
copy f g db x; copy f g db 16; copy f g db 99999999999; copy f g db; copy f g foo; move f 1
move f 0; move f 16; move f x; move f 99999999999; move no 1; move g 1; select 1; mget f g)"},
    {"deadlines", R"(
ttl no; pttl no; expiretime no; pexpiretime no; expire no 10; persist no; set k v; ttl k; pttl k
expiretime k; persist k; expire k 1000 xx; expire k 1000 gt; expire k 3000 lt; expire k 1000 nx
expire k 1000 gt; expire k 5000 gt xx; expire k 9000 lt; ttl k; persist k; pexpire k 7000000 nx
pttl k; expire k x foo; expire k x; expire k 1 nx xx; expire k 1 nx gt; expire k 1 gt lt
expire k 9223372036854775807; expire k -9223372036854775807; pexpire k 9223372036854775807
expireat k 9223372036854775807; pexpireat k 9223372036854775807; pexpiretime k; expiretime k
pexpireat k 4000000000500; expiretime k; pexpireat k 4000000000500 gt; expireat k 4000000000 lt
expire k -1 gt; expire k 0; dbsize; set k v; pexpireat k 0; dbsize; set k v; expire k -5 lt; get k)"},
    {"databases", R"(
randomkey; keys *; scan 0; set only 1; randomkey; mset hello 1 hallo 2 "h*llo" 3 "" 4; keys *
keys **; keys ""; keys h?llo; keys h[^e]llo; keys h[b-a]llo; keys 'h\*llo'; keys h[; keys H*
scan 0 count 100000; scan 0 match h* count 100000; scan 0 type STRING count 100000
scan 0 type list count 100000; scan x; scan " 1"; scan 18446744073709551616; scan 0 count 0
scan 0 count x; scan 0 count; scan 0 match; scan 0 foo bar; select 16; select -1; select x
select 99999999999; select 3; dbsize; set three 3; swapdb 0 3; dbsize; get only; swapdb 3 3
swapdb x 1; swapdb 1 x; swapdb 16 x; swapdb 1 16; swapdb 99999999999 1; flushdb x
flushdb sync async; flushdb async; dbsize; select 0; keys *; flushall x; flushall sync; dbsize)"},
    {"connection", R"(
ping; ping hi; ping a b; echo "a\r\nb"; auth x; auth default x; auth Default x; auth a b c; hello
hello 4; hello 1; hello x; hello 3 auth u p; hello 3 foo; hello 3 setname "a b"; hello 3 setname
hello 2 auth default; client getname; hello 3 auth default x setname me; client getname; get no
client setname "a\nb"; client setname ""; client getname; client setname you; select 1; set k v
reset; get k; client getname; client list foo; client list type foo; client list id x
client list id; client list id 0; client list type pubsub; client list type normal x)"},
    {"unknown commands", R"(
foo; foo a b; "" x; "f\r\no" "a\nb" "c\x00d"; get|x; client|id; client foo; config "a\r\n"
command foo; client; config; client id x; config get; command count x; "get\x00" k)"},
    {"command", R"(
command getkeys foo a; command getkeys ping a; command getkeys get a b; command getkeys get
command getkeys mset a 1 b 2; command getkeys client id; command getkeys lcs a b len
command getkeysandflags set a b; command getkeysandflags set a b get; command info foo
command getkeysandflags rename a b; command getkeysandflags del a b; command docs foo
command list x; command list filterby foo a; command list filterby pattern
command list filterby aclcat foo; command list filterby module a; command list filterby pattern LC?)"},
    {"config", R"(
config get save; config get appendonly; config get DATABASES databases datab*; config get nothing
config get maxmemory-policy; config set foo 1; config set timeout 1 x; config set databases 3
config set timeout 1 TIMEOUT 2; config set maxclients x; config set maxclients 0
config set timeout -1; config set loglevel x; config set proto-max-bulk-len x
config set client-query-buffer-limit 1; config set client-output-buffer-limit x
config set client-output-buffer-limit "foo 1 1 1"; config set protected-mode x
config set client-output-buffer-limit "normal x 1 1"; config set timeout 900 maxclients x
config get timeout; config set timeout 900 proto-max-bulk-len 1MB; config get timeou?
config get proto-max-bulk-len; setrange k 1048576 x; config set timeout 0 proto-max-bulk-len 512mb
config set save "" appendonly no; config resetstat)"},
    {"hashes", R"(
hset h a; hset h a 1 b; hmset h a 1 b; hrandfield h; hrandfield h -3 withvalues; hscan h 0 bad
hincrbyfloat h f inf; hincrbyfloat h f nan; hincrby h f x; exists h; hset h f x; hincrby h f 1
hincrbyfloat h f 1; hset h f 9223372036854775807; hincrby h f 1; hincrbyfloat h f 0.5
hset h f 1e4932; hincrbyfloat h f 1e4932; hrandfield h; hrandfield h 0; hrandfield h -3
hrandfield h 5 withvalues; hrandfield h -2 withvalues; hrandfield h 1 x; hrandfield h x
hrandfield h 1 withvalues x; hrandfield h 4611686018427387904 withvalues; hrandfield h 1 ""
hrandfield h -9223372036854775808; hscan h x; hscan h 7; hscan h 0 count 0; hscan h 0 type hash
hscan h 0 match; hdel h f f; exists h; set s v; hget s f; hset s f v; hscan s 0; hrandfield s)"},
    {"sets", R"(
spop s; spop s 2; srandmember s; srandmember s 2; sadd s 7; spop s -1; spop s x; spop s 1 2
spop s 0; srandmember s -3; srandmember s 9; srandmember s 0; srandmember s 1 2; srandmember s x
spop s; sadd s 3 1 2; spop s 3; exists s; sadd s 1 01 -0; set x v; smove none x 1; smove s x 1
smove s s 1; smove s s 2; sinter none x; sdiff none x; sunionstore x s; type x; sdiffstore x s s
exists x; sintercard 0 s; sintercard x s; sintercard 2 s; sintercard 1 s limit -1
sintercard 1 s limit; sintercard 1 s limit 1 limit 0; expire s 1000; sinterstore s s; ttl s
command getkeys sintercard 2 a b limit 1; command getkeys sintercard 3 a b)"},
    {"lists", R"(
lpop l; lpop l 0; lpop l -1; lpop l 1 2; lindex l x; lset l x v; lpushx l a; lmpop 1 l left
lpos l a count 1; rpush l a b a c a; lpop l 0; lindex l x; lindex l -9223372036854775808
lset l 5 v; lrange l -9223372036854775808 9223372036854775807; lrange l 0 -6; lrange l 5 9
lpos l a rank 0; lpos l a rank -2 count 0 maxlen 3; lpos l a count -1; lpos l a maxlen x
lpos l a rank; lmpop 0 l left; lmpop 2 l left; lmpop 1 l up; lmpop 1 l left count 0
lmpop 1 l left count 1 count 1; lmpop 9223372036854775807 l left; linsert l near a b
lmove l l up down; set s v; lmove l s left left; lmove none s left left; lmpop 2 s l left
lrem l -2 a; lrange l 0 -1; ltrim l 0 0; expire l 1000; rpoplpush l l; persist l; ltrim l 1 0
exists l; command getkeysandflags lmpop 2 a b left)"},
    {"packed forms", R"(
config set hash-max-ziplist-entries 2 hash-max-listpack-value 3 set-max-intset-entries 2
config set list-max-ziplist-size 4; config get hash-max-listpack-entries
config get list-max-listpack-size; hset h a 1 b 2 a 333; object encoding h; hset h c 3
object encoding h; hdel h a b; object encoding h; hgetall h; hset g a 4444; object encoding g
sadd s 1 2 2; object encoding s; sadd s 3; object encoding s; srem s 1 2; object encoding s
sunionstore t s; object encoding t; sadd t x; srem t x; object encoding t; rpush l a b c d
lpush l e; object encoding l; rpop l 3; linsert l after e f; lset l 0 g; lrange l 0 -1
scan 0 count 100000 type hash; scan 0 count 100000 type LIST; type s; mget h l; append h x
config set hash-max-ziplist-entries 512 hash-max-listpack-value 64 set-max-intset-entries 512
config set list-max-ziplist-size -2; config set list-max-ziplist-size 2147483648
config set zset-max-listpack-entries -1; config set hll-sparse-max-bytes x
set n 123456; object encoding n; set n 1x; object encoding n; object refcount n; object freq n
object encoding none; object refcount none; object freq none; memory usage none
memory usage n samples -1; memory usage n samples x; memory usage n samples; memory usage n x)"},
});

}  // namespace

std::span<const Transcript> transcripts() {
  return kTranscripts;
}

}  // namespace fusee::test

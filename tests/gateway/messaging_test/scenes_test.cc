#include "tests/gateway/messaging_test/messaging_support.h"
#include "tests/gateway/messaging_test/scene.h"
#include "tests/gateway/oracle.h"

namespace fusee::test {
namespace {

class LikeRedis : public TwoGateways {
 protected:
  void expect_alike_in(int protocol, std::string_view scene) {
    EXPECT_TRUE(plays_alike({port(0), port(1)}, oracle_.port(), protocol, scene));
  }
  void expect_alike(std::string_view scene) {
    for (const int protocol : {2, 3}) expect_alike_in(protocol, scene);
  }

  Oracle oracle_{{"--hz", "500"}};  // Redis times its waiters out on its ticks
};

TEST_P(LikeRedis, Subscriptions) {
  expect_alike(R"(
    a UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; UNSUBSCRIBE never
    a SUBSCRIBE x y x ''
    a PSUBSCRIBE x* [yz] x*
    a SSUBSCRIBE x s
    d SUBSCRIBE x; PSUBSCRIBE x*
    b PUBLISH x 1; PUBLISH z "\x00\r\n"; PUBLISH '' ''; PUBLISH nobody 2
    c PUBLISH x 3; PUBLISH s 4; SPUBLISH s 5
    b SPUBLISH x 6; SPUBLISH y 7
    b PUBSUB NUMSUB x y s; PUBSUB NUMSUB; PUBSUB NUMPAT; PUBSUB SHARDNUMSUB x y
    c PUBSUB CHANNELS y*; PUBSUB SHARDCHANNELS s; PUBSUB CHANNELS a b; PUBSUB shardchannels a b
    a UNSUBSCRIBE y z y ''
    a PUNSUBSCRIBE
    a SUNSUBSCRIBE s; SUNSUBSCRIBE; SUNSUBSCRIBE
    b PUBLISH x 8; PUBSUB NUMPAT; PUBSUB CHANNELS; PUBSUB SHARDCHANNELS
    a UNSUBSCRIBE; GET k
    d RESET; GET k
    c PUBLISH x 9; PUBSUB NUMPAT; PUBSUB CHANNELS
  )");
}

TEST_P(LikeRedis, SubscribedMode) {
  expect_alike(R"(
    a SSUBSCRIBE s
    a GET k; CLIENT GETNAME; NOPE; GET; PING; PING hi; PING a b; BLPOP k 0.001
    a SUBSCRIBE x; PUBLISH x own; SPUBLISH s own; SUNSUBSCRIBE
    a UNSUBSCRIBE; PING
  )");
}

TEST_P(LikeRedis, PushesWakeWaiters) {
  expect_alike(R"(
    a& PING; BLPOP x y 0; PING
    c& BRPOP y y 0
    b RPUSH y 1 2 3
    a.
    c.
    b LRANGE y 0 -1
    a& BLMPOP 0 2 m n RIGHT COUNT 2
    b RPUSH t 1 2 3; RENAME t n
    a.
    d& BZPOPMAX z 0
    b& BZMPOP 0 1 z MIN COUNT 5
    a ZADD z 1 one 2 two 3 three
    d.
    b.
    a& BLMOVE first second LEFT LEFT 0
    b& BRPOPLPUSH second third 0
    d& BLPOP third 0
    c RPUSH first job
    a.
    b.
    d.
    a& BLPOP own 0
    c RPUSH own 1; LLEN own; RPUSH own 2; LPOP own
    a.
  )");
}

TEST_P(LikeRedis, AnotherTypeWakesNobody) {
  expect_alike(R"(
    a& BLPOP x y 0
    c SET x text
    b RPUSH y 1
    a.
    a& BLMOVE q x LEFT LEFT 0
    c ZADD q 1 m; DEL q
    b RPUSH q 1
    a.
    b LLEN q; BLPOP x 0
    a& BZPOPMIN k 0
    c& BLPOP k 0
    b RPUSH k 1
    c.
    b ZADD k 1 m
    a.
  )");
}

TEST_P(LikeRedis, StreamsWakeEveryReaderAndOneConsumer) {
  expect_alike(R"(
    a& XREAD BLOCK 0 STREAMS s t $ $
    b& XREAD BLOCK 0 STREAMS t $
    c& XREAD BLOCK 0 STREAMS t 1-1
    d SET s text; SET t text; DEL t; XADD t 1-1 f v
    a.
    b.
    d XADD t 2-1 f v; XGROUP CREATE t g $
    c.
    a& XREADGROUP GROUP g first BLOCK 0 STREAMS t >
    c& XREADGROUP GROUP g second BLOCK 0 STREAMS t >
    b XADD t 3-1 f v
    a.
    b DEL t
    c.
    b XGROUP CREATE t g $ MKSTREAM
    a& XREADGROUP GROUP g first BLOCK 0 STREAMS t >
    b XGROUP DESTROY t g
    a.
    b XGROUP CREATE t g $
    a& XREADGROUP GROUP g first BLOCK 0 STREAMS t >
    b FLUSHALL
    a.
  )");
}

TEST_P(LikeRedis, WaitersBelongToADatabase) {
  expect_alike(R"(
    a& BLPOP k 0
    b SELECT 1; RPUSH k one; MOVE k 0
    a.
    a& BLPOP k 0
    b FLUSHALL; RPUSH k two; SWAPDB 0 1
    a.
  )");
}

TEST_P(LikeRedis, TimeoutsAndUnblocking) {
  expect_alike(R"(
    a BLPOP k 0.01; BLMOVE k j LEFT LEFT 0.001; BZPOPMIN k 0.001
    a WAIT x 0; WAIT 0 x; WAIT 0 -1
    a& BLPOP k 0
    b CLIENT UNBLOCK @a; CLIENT UNBLOCK @a; CLIENT UNBLOCK @b; CLIENT UNBLOCK -1
    a.
    a& BRPOPLPUSH k j 100
    c CLIENT UNBLOCK @a timeout
    a.
    a& WAIT 9 0
    b CLIENT UNBLOCK @a ERROR; CLIENT UNBLOCK x; CLIENT UNBLOCK x y; CLIENT UNBLOCK 1 error x
    a.
    b RPUSH k stays; LLEN k
  )");
}

TEST_P(LikeRedis, KeyspaceEvents) {
  expect_alike(R"(
    a PSUBSCRIBE __key*
    b SET silent 1
    c CONFIG SET notify-keyspace-events KEA
    b CONFIG GET notify-keyspace-events; SET k v EX 100; RENAME k j; GET nope
    c SELECT 3; RPUSH l 1; LPOP l
    d& BLMOVE from to LEFT RIGHT 0
    b RPUSH from 1
    d.
    c CONFIG SET notify-keyspace-events Eglmn
    b CONFIG GET notify-keyspace-events; MGET j nope; SET j 2; SET new 1; COPY j new REPLACE
    b APPEND text a; APPEND text b; LPUSH list 1; LPUSH list 2; HSET hash f v; MOVE hash 1
    c CONFIG SET notify-keyspace-events KQ; CONFIG SET notify-keyspace-events AnK
    b CONFIG GET notify-keyspace-events; INCR counter
    c CONFIG SET notify-keyspace-events A
    b DEL counter
  )");
}

TEST_P(LikeRedis, TrackingOptions) {
  expect_alike(R"(
    a CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes; CLIENT TRACKING maybe
    a CLIENT TRACKING on PREFIX p; CLIENT TRACKING on BCAST OPTIN; CLIENT TRACKING on OPTIN OPTOUT
    a CLIENT TRACKING on REDIRECT 99999; CLIENT TRACKING on REDIRECT 0; CLIENT TRACKING on REDIRECT x
    a CLIENT TRACKING on REDIRECT @b REDIRECT @c; CLIENT TRACKING on REDIRECT; CLIENT TRACKING off x
    a CLIENT TRACKING on OPTIN NOLOOP REDIRECT @b; CLIENT GETREDIR; CLIENT TRACKINGINFO
    a CLIENT CACHING no; CLIENT CACHING what; CLIENT CACHING yes; CLIENT TRACKINGINFO
    a CLIENT TRACKINGINFO; CLIENT TRACKING on OPTOUT; CLIENT TRACKING on BCAST
    a CLIENT TRACKING off; CLIENT TRACKING on OPTOUT; CLIENT CACHING yes; CLIENT CACHING no
    a CLIENT TRACKING off; CLIENT TRACKING on BCAST PREFIX b PREFIX aa; CLIENT TRACKING on
    a CLIENT TRACKING on BCAST PREFIX a; CLIENT TRACKING on BCAST PREFIX x PREFIX xy
    a CLIENT TRACKING on BCAST PREFIX c; CLIENT TRACKINGINFO
    a RESET; CLIENT TRACKINGINFO
  )");
}

TEST_P(LikeRedis, Invalidations) {
  expect_alike(R"(
    a CLIENT TRACKING on; GET k
    d CLIENT TRACKING on NOLOOP; EXISTS k
    b SET k 1
    b SET k 2
    a MGET k j; HGETALL h; GETSET unread 1
    c MSET k 3 j 4 unread 2
    b SELECT 2; HSET h f v
    a GET k; SET k own; GET k
    d GET k; SET k own
    a GET k; GET j
    b FLUSHDB
    c SET k 5
    a CLIENT TRACKING on OPTIN; GET k; CLIENT CACHING yes; GET j; GET i
    c MSET i 1 j 1 k 1
    a CLIENT TRACKING off; CLIENT TRACKING on OPTOUT; GET k; CLIENT CACHING no; GET j; GET i
    b MSET i 2 j 2 k 2
    a& GET k; BLPOP list 0
    c SET k 3; CLIENT UNBLOCK @a
    a.
  )");
}

TEST_P(LikeRedis, BroadcastTracking) {
  expect_alike_in(3, R"(
    a CLIENT TRACKING on BCAST PREFIX p: PREFIX q:
    d CLIENT TRACKING on BCAST NOLOOP
    b MSET p:2 1 p:1 1 p:2 2 other 1
    c SET q: 1
    d MSET p:1 1 q:1 1
    a SET p:own 1
    c FLUSHALL
  )");
}

TEST_P(LikeRedis, RedirectedInvalidations) {
  expect_alike(R"(
    d SUBSCRIBE __redis__:invalidate
    a CLIENT TRACKING on REDIRECT @d; MGET k j
    b SET k 1
    c SET j 1
    b FLUSHALL
    b CLIENT TRACKING on REDIRECT @d BCAST PREFIX p
    c SET p 1
    d UNSUBSCRIBE
    c SET p 2
  )");
}

TEST_P(LikeRedis, ATransactionIsAnnouncedAfterItsCommit) {
  expect_alike(R"(
    a CONFIG SET notify-keyspace-events E$n; PSUBSCRIBE *
    b MULTI; PUBLISH x 1; SET k v; PUBLISH x 2; PUBSUB NUMPAT; BLPOP none 0; EXEC
    b MULTI; PUBLISH x discarded; DISCARD
    b WATCH k; SET k w; MULTI; PUBLISH x aborted; EXEC
    d& BLPOP p q 0
    c MULTI; RPUSH p 1; DEL p; EXEC
    c MULTI; RPUSH q 1; RPUSH p 2; EXEC
    d.
    c MULTI; SSUBSCRIBE s; SUBSCRIBE y; EXEC
    c UNSUBSCRIBE
    d CLIENT TRACKING on OPTIN; CLIENT CACHING yes; MULTI; GET i; SET j 1; GET j; EXEC
    c MSET i 2 j 2
  )");
}

INSTANTIATE_TEST_SUITE_P(Fabrics, LikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test

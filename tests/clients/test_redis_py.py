from concurrent.futures import ThreadPoolExecutor
from typing import Any

import redis

from cluster import PATIENCE_SECONDS, ClusterTest

ROUNDS = 40


class RedisPy(ClusterTest):
    def test_pipeline(self) -> None:
        for transaction in (True, False):
            pipeline = self.clients[0].pipeline(transaction=transaction)
            pipeline.delete("n", "h", "z").incr("n").hset("h", "f", "v").zadd("z", {"m": 1.5})
            replies = pipeline.lpush("n", "x").get("n").execute(raise_on_error=False)
            self.assertEqual(replies[1:4], [1, 1, 1])
            self.assertIsInstance(replies[4], redis.ResponseError)
            self.assertEqual(replies[5], "1")
            self.assertEqual(self.clients[1].zrange("z", 0, -1, withscores=True), [("m", 1.5)])

    def test_watch_loses_no_update(self) -> None:
        def increment(pipeline: Any) -> None:
            value = int(pipeline.get("n") or 0)
            pipeline.multi()
            pipeline.set("n", value + 1)

        def increment_watching(client: Any) -> None:
            client.transaction(increment, "n")

        with ThreadPoolExecutor(len(self.clients)) as threads:
            list(threads.map(increment_watching, self.clients * ROUNDS))
        self.assertEqual(int(self.clients[0].get("n")), len(self.clients) * ROUNDS)

    def test_lock_excludes_other_gateways(self) -> None:
        def increment(client: Any) -> None:
            with client.lock("lock", timeout=PATIENCE_SECONDS, sleep=0.001,
                             blocking_timeout=PATIENCE_SECONDS) as lock:
                value = int(client.get("n") or 0)
                lock.extend(1)
                client.set("n", value + 1)

        with ThreadPoolExecutor(len(self.clients)) as threads:
            list(threads.map(increment, self.clients * ROUNDS))
        self.assertEqual(int(self.clients[0].get("n")), len(self.clients) * ROUNDS)

    def test_registered_script_survives_a_flush(self) -> None:
        add = self.clients[0].register_script("return redis.call('incrby', KEYS[1], ARGV[1])")
        self.assertEqual(add(["n"], [2], self.clients[1]), 2)
        self.clients[2].script_flush()
        pipeline = self.clients[1].pipeline()
        add(["n"], [3], pipeline)
        self.assertEqual(pipeline.execute(), [5])

    def test_pubsub(self) -> None:
        with self.clients[1].pubsub() as by_name, self.clients[2].pubsub() as by_pattern:
            by_name.subscribe("news")
            by_pattern.psubscribe("n*")
            for listener in (by_name, by_pattern):
                self.assertEqual(listener.get_message(timeout=PATIENCE_SECONDS)["data"], 1)
            for number in range(ROUNDS):
                self.assertEqual(self.clients[0].publish("news", number), 2)
            for listener in (by_name, by_pattern):
                heard = [listener.get_message(timeout=PATIENCE_SECONDS) for _ in range(ROUNDS)]
                self.assertEqual([int(message["data"]) for message in heard], list(range(ROUNDS)))

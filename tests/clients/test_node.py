import os
import signal

from cluster import Child, ClusterTest, wait_until

JOBS = 600


class NodeClients(ClusterTest):
    def test_ioredis(self) -> None:
        self.run_program("node", "node/ioredis_test.js")

    def test_node_redis(self) -> None:
        self.run_program("node", "node/node_redis_test.js")

    def test_bullmq(self) -> None:
        self.run_program("node", "node/bullmq_test.js")


class NodeFailure(ClusterTest):
    def test_bullmq_finishes_every_job_once_while_a_memory_node_is_killed(self) -> None:
        client = self.clients[0]
        with Child(["node", "node/bullmq_load.js", str(JOBS)], self.environment(0)) as load:
            wait_until(lambda: client.llen("done") >= JOBS // 6, "the first jobs")
            os.kill(self.cluster.pid("memnode-0"), signal.SIGKILL)
            client.set("killed", 1)
            load.wait_for_output("finished")
            self.assertIn(f"finished: {JOBS} completed, 0 failed", load.output())
        self.assertCountEqual(client.lrange("done", 0, -1), map(str, range(JOBS)))

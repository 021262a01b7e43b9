from rq import Queue, Retry

import rq_jobs
from cluster import ClusterTest, wait_until


class RqJobs(ClusterTest):
    def test_results_retries_failures_and_dependencies(self) -> None:
        queue = Queue(connection=self.enterContext(self.cluster.connect(0, decode=False)))
        with self.workers(lambda gateway: ["/usr/bin/rq", "worker", "--url",
                                           self.cluster.url(gateway)]) as workers:
            for worker in workers:
                worker.wait_for_output("Listening on")
            names = [f"job{number}" for number in range(20)]
            jobs = [queue.enqueue(rq_jobs.record, name) for name in names]
            retried = queue.enqueue(rq_jobs.succeed_at_third_try, retry=Retry(max=2))
            failing = queue.enqueue(rq_jobs.fail)
            last = queue.enqueue(rq_jobs.record, "last", depends_on=[*jobs, retried])
            wait_until(lambda: last.is_finished and failing.is_failed, "the jobs")

        self.assertEqual([job.return_value() for job in jobs], [name.upper() for name in names])
        self.assertEqual(retried.return_value(), 3)
        self.assertEqual(queue.failed_job_registry.get_job_ids(), [failing.id])
        done = self.clients[0].lrange("done", 0, -1)
        self.assertCountEqual(done[:-1], names)
        self.assertEqual(done[-1], "last")

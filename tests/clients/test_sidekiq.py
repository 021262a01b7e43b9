from cluster import ClusterTest, wait_until

JOBS = 200


class SidekiqJobs(ClusterTest):
    def test_bulk_scheduled_and_dead_jobs(self) -> None:
        command = ["/usr/bin/sidekiq", "--require", "./sidekiq/jobs.rb", "--concurrency", "4"]
        with self.workers(lambda _: command):
            output = self.run_program("/usr/bin/ruby", "sidekiq/produce.rb", str(JOBS))
            self.assertIn("dead: DoomedJob", output)
            wait_until(lambda: self.clients[0].llen("done") > JOBS, "the jobs")
        self.assertCountEqual(self.clients[0].lrange("done", 0, -1),
                              ["scheduled", *(f"job{number}" for number in range(JOBS))])

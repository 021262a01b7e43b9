import sys

from cluster import ClusterTest


def worker_command(gateway: int) -> list[str]:
    return [sys.executable, "-m", "celery", "--app", "celery_tasks", "worker", "--pool", "solo",
            "--hostname", f"worker{gateway}@test", "--without-mingle", "--loglevel", "info"]


class CeleryTasks(ClusterTest):
    def test_results_retries_chords_and_broadcasts(self) -> None:
        with self.workers(worker_command) as workers:
            for worker in workers:
                worker.wait_for_output("ready.")
            self.assertIn(f"retries: 2, chain: 81, chord: {sum(n * n for n in range(40))}\n",
                          self.run_program(sys.executable, "celery_tasks.py"))

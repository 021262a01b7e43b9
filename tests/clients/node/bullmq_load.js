// Runs jobs that record themselves in the list "done". The second half of them waits for the key
// "killed", so that the failure comes while there is work left.
const { setTimeout: sleep } = require('node:timers/promises');
const { Queue, Worker } = require('bullmq');
const Redis = require('ioredis');
const { gateway } = require('./gateways');

const jobs = Number(process.argv[2]);

function startWorker(index) {
  const redis = new Redis(gateway(index));
  const work = async ({ data: { number } }) => {
    while (number >= jobs / 2 && !(await redis.exists('killed'))) await sleep(5);
    await redis.rpush('done', number);
  };
  new Worker('load', work, { connection: gateway(index), concurrency: 8 }).on('error', console.log);
}

async function main() {
  const queue = new Queue('load', { connection: gateway(0) });
  [1, 2].forEach(startWorker);
  for (let number = 0; number < jobs; ++number) await queue.add('record', { number });
  for (;; await sleep(20)) {
    const { completed, failed } = await queue.getJobCounts('completed', 'failed');
    if (completed + failed < jobs) continue;
    console.log(`finished: ${completed} completed, ${failed} failed`);
    process.exit(0);
  }
}

main();

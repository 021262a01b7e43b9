const assert = require('node:assert/strict');
const { test } = require('node:test');
const { FlowProducer, Queue, QueueEvents, Worker } = require('bullmq');
const { gateway } = require('./gateways');

// A producer on the first gateway, and a worker on each of the others.
async function open(context, name, work) {
  const queue = new Queue(name, { connection: gateway(0) });
  const events = new QueueEvents(name, { connection: gateway(2) });
  const workers = [1, 2].map((index) => new Worker(name, work, { connection: gateway(index) }));
  const parts = [queue, events, ...workers];
  context.after(() => Promise.all(parts.map((part) => part.close())));
  await Promise.all(parts.map((part) => part.waitUntilReady()));
  return { queue, events };
}

test('a delayed job waits its time', async (context) => {
  const { queue, events } = await open(context, 'delays', async () => Date.now());
  const job = await queue.add('later', {}, { delay: 300 });
  assert.ok((await job.waitUntilFinished(events)) >= job.timestamp + 300);
});

test('a job is retried until it succeeds or has no attempts left', async (context) => {
  const { queue, events } = await open(context, 'retries', async (job) => {
    if (job.attemptsMade < job.data.failures) throw new Error('not yet');
    return job.attemptsMade;
  });
  const options = { attempts: 3, backoff: { type: 'fixed', delay: 20 } };
  const lucky = await queue.add('lucky', { failures: 2 }, options);
  assert.equal(await lucky.waitUntilFinished(events), 2);
  const doomed = await queue.add('doomed', { failures: 3 }, options);
  await assert.rejects(doomed.waitUntilFinished(events), /not yet/);
  assert.deepEqual(await queue.getJobCounts('completed', 'failed'), { completed: 1, failed: 1 });
});

test('a parent runs after its children and gets their results', async (context) => {
  const { events } = await open(context, 'sums', async (job) =>
    Object.values(await job.getChildrenValues()).reduce((sum, value) => sum + value, job.data.own),
  );
  const flows = new FlowProducer({ connection: gateway(0) });
  context.after(() => flows.close());
  const node = (own, children) => ({ name: 'sum', queueName: 'sums', data: { own }, children });
  const { job } = await flows.add(node(1, [node(2, [node(4), node(8)]), node(16), node(32)]));
  assert.equal(await job.waitUntilFinished(events), 63);
});

const assert = require('node:assert/strict');
const { afterEach, beforeEach, describe, it } = require('node:test');
const Redis = require('ioredis');
const { collect, gateway } = require('./gateways');

for (const protocol of [2, 3]) {
  describe(`ioredis, RESP${protocol}`, () => {
    let first, second;
    beforeEach(async () => {
      [first, second] = [0, 1].map((index) => new Redis({ ...gateway(index), protocol }));
      await first.flushall();
    });
    afterEach(() => Promise.all([first.quit(), second.quit()]));

    it('speaks the protocol', async () => {
      assert.match(await first.client('INFO'), new RegExp(`resp=${protocol}`));
    });

    it('runs pipelines and transactions', async () => {
      const replies = await first.pipeline().hset('h', { a: 1 }).zadd('z', 1.5, 'm').exec();
      assert.deepEqual(replies, [[null, 1], [null, 1]]);
      const read = await second.multi().hgetall('h').zscore('z', 'm').incr('h').exec();
      assert.deepEqual(read.slice(0, 2), [[null, { a: '1' }], [null, '1.5']]);
      assert.match(read[2][0].message, /^WRONGTYPE/);
    });

    it('sees a watched key change', async () => {
      await first.watch('k');
      await second.set('k', 'theirs');
      assert.equal(await first.multi().set('k', 'ours').exec(), null);
    });

    it('reloads a flushed script', async () => {
      first.defineCommand('add', {
        numberOfKeys: 1,
        lua: "return redis.call('incrby', KEYS[1], ARGV[1])",
      });
      assert.equal(await first.add('n', 2), 2);
      await second.script('FLUSH');
      assert.equal(await first.add('n', 3), 5);
    });

    it('is woken from another gateway', async () => {
      const popped = second.blpop('list', 0);
      await first.rpush('list', 'job');
      assert.deepEqual(await popped, ['list', 'job']);
    });

    it('hears what another gateway publishes', async () => {
      const heard = collect(2);
      second.on('message', (channel, message) => heard.add(message));
      await second.subscribe('news');
      assert.equal(await first.publish('news', 'one'), 1);
      await first.eval("return redis.call('publish', 'news', 'two')", 0);
      assert.deepEqual(await heard, ['one', 'two']);
    });

    it('scans as a stream', async () => {
      const keys = Array.from({ length: 500 }, (_, number) => `key${number}`);
      await first.mset(keys.flatMap((key) => [key, 1]));
      const found = await second.scanStream({ match: 'key*', count: 50 }).toArray();
      assert.deepEqual(new Set(found.flat()), new Set(keys));
    });
  });
}

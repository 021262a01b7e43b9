const assert = require('node:assert/strict');
const { once } = require('node:events');
const { afterEach, beforeEach, describe, it } = require('node:test');
const { WatchError, createClient } = require('redis');
const { collect, gateway } = require('./gateways');

const connect = (index, options) => createClient({ socket: gateway(index), ...options }).connect();

for (const RESP of [2, 3]) {
  describe(`node-redis, RESP${RESP}`, () => {
    let first, second;
    beforeEach(async () => {
      [first, second] = await Promise.all([0, 1].map((index) => connect(index, { RESP })));
      await first.flushAll();
    });
    afterEach(() => Promise.all([first.close(), second.close()]));

    it('speaks the protocol', async () => {
      assert.equal((await first.clientInfo()).resp, RESP);
    });

    it('reads every type that a transaction wrote', async () => {
      const member = { score: 1.5, value: 'm' };
      await first.multi().hSet('h', { a: '1' }).sAdd('s', 'x').zAdd('z', member).exec();
      assert.deepEqual({ ...(await second.hGetAll('h')) }, { a: '1' });
      assert.deepEqual(await second.sMembers('s'), ['x']);
      assert.deepEqual(await second.zRangeWithScores('z', 0, -1), [member]);
    });

    it('sees a watched key change', async () => {
      await first.watch('k');
      await second.set('k', 'theirs');
      await assert.rejects(first.multi().set('k', 'ours').exec(), WatchError);
    });

    it('calls a function that another gateway loaded', async () => {
      const library = `#!lua name=counters
        redis.register_function('add', function(keys, args)
          return redis.call('incrby', keys[1], args[1])
        end)`;
      assert.equal(await first.functionLoad(library, { REPLACE: true }), 'counters');
      assert.equal(await second.fCall('add', { keys: ['n'], arguments: ['4'] }), 4);
    });

    it('reads a stream in a group', async () => {
      await first.xGroupCreate('events', 'group', '$', { MKSTREAM: true });
      const read = second.xReadGroup('group', 'reader', { key: 'events', id: '>' }, { BLOCK: 0 });
      const id = await first.xAdd('events', '*', { kind: 'login' });
      assert.equal((await read)[0].messages[0].id, id);
      assert.equal(await first.xAck('events', 'group', id), 1);
    });

    it('hears what another gateway publishes', async () => {
      const heard = collect(2);
      await second.pSubscribe('n*', (message) => heard.add(message));
      await Promise.all([first.publish('news', 'one'), first.publish('notes', 'two')]);
      assert.deepEqual(await heard, ['one', 'two']);
    });
  });
}

it('node-redis drops a cached value that another gateway overwrites', async (test) => {
  const writer = await connect(0);
  const reader = await connect(1, { RESP: 3, clientSideCache: { maxEntries: 10 } });
  test.after(() => Promise.all([writer.close(), reader.close()]));
  await writer.set('k', 'old');
  assert.deepEqual([await reader.get('k'), await reader.get('k')], ['old', 'old']);
  assert.equal(reader.clientSideCache.stats().hitCount, 1);
  const invalidated = once(reader.clientSideCache, 'invalidate');
  await writer.set('k', 'new');
  await invalidated;
  assert.equal(await reader.get('k'), 'new');
});

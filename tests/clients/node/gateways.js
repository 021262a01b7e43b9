const ports = process.env.GATEWAY_PORTS.split(',').map(Number);

// Where gateway `index` listens.
exports.gateway = (index) => ({ host: '127.0.0.1', port: ports[index] });

// A promise for the first `count` values that are given to its `add`.
exports.collect = (count) => {
  const values = [];
  let finish;
  const all = new Promise((resolve) => (finish = resolve));
  all.add = (value) => values.push(value) === count && finish(values);
  return all;
};

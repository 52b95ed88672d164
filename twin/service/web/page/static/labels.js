// Where labels go: near their parts, clear of them and of each other. A box is its middle and its size.

const shared = (a, b, middle, size) =>
  Math.max(0, Math.min(a[size], b[size], (a[size] + b[size]) / 2 - Math.abs(a[middle] - b[middle])));
const overlap = (a, b) => shared(a, b, "x", "width") * shared(a, b, "y", "height");
const padded = (box, by) => ({ x: box.x, y: box.y, width: box.width + by, height: box.height + by });
const within = (value, size, room) => Math.min(Math.max(value, size / 2), room - size / 2);

/** Whether the line from a label to its part runs under a box. */
const crosses = ({ x, y, target }, box) =>
  [0.3, 0.5, 0.7, 0.9].some(
    (along) =>
      Math.abs(x + along * (target.x - x) - box.x) < box.width / 2 &&
      Math.abs(y + along * (target.y - y) - box.y) < box.height / 2,
  );

function cost(spot, parts, scenery, others) {
  const [wide, snug] = [padded(spot, 22), padded(spot, 12)];
  let sum = Math.hypot(spot.x - spot.target.x, spot.y - spot.target.y);
  for (const part of parts) sum += overlap(wide, part) / 2;
  for (const thing of scenery) sum += overlap(spot, thing) / 50;
  for (const other of others)
    sum += 5 * overlap(snug, other) + 100 * (crosses(spot, other) + crosses(other, spot));
  return sum;
}

/** Gives each label its `x` and `y`. The second round mends what the first could not foresee. */
export function arrange(labels, frame, parts, scenery) {
  for (const label of [...labels, ...labels]) {
    const { target, width, height } = label;
    const others = labels.filter((other) => other !== label && "x" in other);
    let least = Infinity;
    for (let reach = 30; reach < 200; reach += 10) {
      for (let turn = 0; turn < 24; turn++) {
        const x = within(target.x + reach * Math.sin((turn * Math.PI) / 12), width, frame.width);
        const y = within(target.y - reach * Math.cos((turn * Math.PI) / 12), height, frame.height);
        const price = cost({ x, y, width, height, target }, parts, scenery, others);
        if (price < least - 0.01) [least, label.x, label.y] = [price, x, y];
      }
    }
  }
}

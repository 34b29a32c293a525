/** The router's own sockets: they send packets that GSO has yet to cut, and receive what GRO has merged. */
import assert from 'node:assert/strict';
import { type Lab, SERVER, until } from '../../lab/support/lab';
import { NOTHING, SERVER_PORT, SYN_OPTIONS } from './flow';
import { FLAGS, type Path, parse, reversed, type Segment } from './frames';
import { type Driver, USUAL_DRIVER, type Wire } from './wire';

const [SOL_UDP, UDP_SEGMENT] = [17, 103];

/** One `write`, which the kernel cuts into the pieces. */
export async function routerSendsDatagrams(lab: Lab, wan: Wire, path: Path, pieces: readonly Buffer[]) {
  const file = lab.write('datagrams', Buffer.concat(pieces));
  const socket = `UDP4:${SERVER}:${SERVER_PORT},setsockopt-int=${SOL_UDP}:${UDP_SEGMENT}:${pieces[0].length}`;
  lab.ce.run(['socat', '-u', '-b', '65536', `OPEN:${file}`, socket]);
  const arrived = await wan.receive(pieces.length);
  assert.deepEqual(
    arrived.map((packet) => parse(path, packet).data),
    pieces,
  );
}

/** A TCP connection from the router to the server, whose end the test plays. Its data is ASCII. */
export async function connectFromRouter(lab: Lab, wan: Wire, path: Path) {
  const job = lab.ce.start(['socat', '-b', '65536', '-', `TCP4:${SERVER}:${SERVER_PORT}`]);
  const [first] = await wan.receive(1, 600);
  assert.ok(first, `no SYN left: ${job.output}`);
  const syn = parse(path, first);
  let [seq, ack] = [0, (syn.tcp.seq + 1) >>> 0];

  function send(pieces: readonly Buffer[], driver = USUAL_DRIVER, flags = FLAGS.ack) {
    const segments = pieces.map((data): Segment => {
      const tcp = { seq, ack, flags, options: flags & FLAGS.syn ? SYN_OPTIONS : NOTHING };
      seq += data.length + (flags & FLAGS.syn ? 1 : 0);
      return { protocol: 'tcp', sourcePort: SERVER_PORT, destinationPort: syn.sourcePort, data, tcp };
    });
    wan.prepare(reversed(path), segments, driver)();
  }
  send([NOTHING], USUAL_DRIVER, FLAGS.syn | FLAGS.ack);

  return {
    /** The test never sends a segment again, so all of a train has to reach the socket. */
    async receives(pieces: readonly Buffer[], driver: Driver) {
      const expected = job.output + Buffer.concat(pieces);
      send(pieces, driver);
      await until('the train to reach the socket', () => job.output.length >= expected.length, 10);
      assert.ok(job.output === expected, 'the socket read other bytes');
    },

    /** TCP may probe with a segment that it has sent before, but a gap means that one was lost. */
    async sends(data: Buffer) {
      job.child.stdin.write(data);
      for (let done = 0; done < data.length; send([NOTHING])) {
        const arrived = await wan.receive(1);
        assert.ok(arrived.length > 0, `the stream stalled after ${done} bytes`);
        for (const segment of arrived.map((packet) => parse(path, packet))) {
          const ahead = (segment.tcp.seq - ack) | 0;
          assert.ok(ahead <= 0, `${ahead} bytes are missing after ${done}`);
          if (ahead < 0) continue;
          assert.ok(segment.data.equals(data.subarray(done, done + segment.data.length)), `wrong bytes after ${done}`);
          [done, ack] = [done + segment.data.length, (ack + segment.data.length) >>> 0];
        }
      }
    },

    async close() {
      send([NOTHING], USUAL_DRIVER, FLAGS.rst | FLAGS.ack);
      await job.exited;
      wan.drain();
    },
  };
}

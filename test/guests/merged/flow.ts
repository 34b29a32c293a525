/** One TCP or UDP flow between the LAN host and the server, with both ends played by the test. */
import assert from 'node:assert/strict';
import { LAN_HOST, SERVER } from '../../lab/support/lab';
import { FLAGS, type Path, type Protocol, parse, pathOf, reversed, type Segment } from './frames';
import { type Driver, type Side, USUAL_DRIVER, type Wire } from './wire';

export const SERVER_PORT = 5001;
export const NOTHING = Buffer.alloc(0);
/** An MSS that any line carries, and the largest window scale. */
export const SYN_OPTIONS = Buffer.of(2, 4, 5, 0x78, 1, 3, 3, 14);
const LAN_PATH = pathOf([LAN_HOST, SERVER]);

export interface Piece {
  data: Buffer;
  flags?: number;
  options?: Buffer;
}

export const otherSide = (side: Side) => (side === 'lan' ? 'wan' : 'lan');

let lastPort = 20_000;

export class Flow {
  private readonly ports = { lan: ++lastPort, wan: 0 };
  private readonly sent = { lan: 1000, wan: 5000 };
  private readonly outward: Record<Side, Path>;

  /** `wanPath` leads from the router to the server. */
  private constructor(
    private readonly wires: Record<Side, Wire>,
    wanPath: Path,
    readonly protocol: Protocol,
  ) {
    this.outward = { lan: LAN_PATH, wan: wanPath };
  }

  static async open(wires: Record<Side, Wire>, wanPath: Path, protocol: Protocol) {
    const flow = new Flow(wires, wanPath, protocol);
    const tcp = protocol === 'tcp';
    flow.prepare('lan', [tcp ? { data: NOTHING, flags: FLAGS.syn, options: SYN_OPTIONS } : { data: NOTHING }]).send();
    const [first] = await wires.wan.receive(1);
    assert.ok(first, `the first ${protocol} packet did not leave`);
    flow.ports.wan = parse(wanPath, first).sourcePort;
    if (tcp) await flow.crosses('wan', [{ data: NOTHING, flags: FLAGS.syn | FLAGS.ack, options: SYN_OPTIONS }]);
    for (const side of ['lan', 'wan'] as const) await flow.crosses(side, [{ data: NOTHING }]);
    return flow;
  }

  /** The segments of `pieces` as the link on `side` has them. They go out if they come `from` the LAN. */
  private segments(from: Side, side: Side, pieces: readonly Piece[]) {
    const ends = [this.ports[side], SERVER_PORT];
    const [sourcePort, destinationPort] = from === 'lan' ? ends : ends.reverse();
    let seq = this.sent[from];
    return pieces.map(({ data, flags = FLAGS.ack, options = NOTHING }): Segment => {
      const segment = { protocol: this.protocol, sourcePort, destinationPort, data };
      const tcp = { seq, ack: flags & FLAGS.ack ? this.sent[otherSide(from)] : 0, flags, options };
      seq += data.length;
      return this.protocol === 'tcp' ? { ...segment, tcp } : segment;
    });
  }

  private path(from: Side, side: Side) {
    return from === 'lan' ? this.outward[side] : reversed(this.outward[side]);
  }

  /** Gives what sends the pieces, and what must then come out on the other side. */
  prepare(from: Side, pieces: readonly Piece[], driver: Driver = USUAL_DRIVER) {
    const send = this.wires[from].prepare(this.path(from, from), this.segments(from, from, pieces), driver);
    const expected = this.segments(from, otherSide(from), pieces);
    for (const { data, flags = 0 } of pieces)
      this.sent[from] += data.length + (flags & (FLAGS.syn | FLAGS.fin) ? 1 : 0);
    return { send, expected };
  }

  /** Each piece comes out once, in order and intact. */
  async crosses(from: Side, pieces: readonly Piece[], driver?: Driver) {
    const to = otherSide(from);
    const { send, expected } = this.prepare(from, pieces, driver);
    send();
    const arrived = await this.wires[to].receive(pieces.length);
    assert.equal(arrived.length, pieces.length, `${arrived.length} of ${pieces.length} segments came out`);
    assert.deepEqual(
      arrived.map((packet) => parse(this.path(from, to), packet)),
      expected,
    );
  }
}

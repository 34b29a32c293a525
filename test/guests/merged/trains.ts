/** Whatever merged a train of segments, and however the drivers hold it, each segment comes out once and intact. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { losesChains } from '../../lab/support/chains';
import type { Lab, Subscriber } from '../../lab/support/lab';
import { Flow, otherSide, type Piece } from './flow';
import { FLAGS, type Path, type Protocol, wanPath } from './frames';
import { connectFromRouter, routerSendsDatagrams } from './own';
import { BUFFERS, type BufferKind } from './tap';
import { addWitness, CHECKSUMS, type Driver, type Side, Wire } from './wire';

const SEED = Number(process.env.FUZZ_SEED ?? 2473);
/** Trains for each combination. */
const ROUNDS = Number(process.env.TRAINS ?? 1);
const SIDES = ['lan', 'wan'] as const;

/** Each with the checksum states in which it hands merged packets on. */
const MERGES = {
  none: { features: 'gro off', states: [] },
  'plain GRO': { features: 'gro on rx-gro-list off rx-udp-gro-forwarding off', states: ['partial'] },
  'UDP forwarding': { features: 'gro on rx-gro-list off rx-udp-gro-forwarding on', states: ['partial'] },
  fraglist: {
    features: 'gro on rx-gro-list on rx-udp-gro-forwarding off',
    states: ['partial', 'unnecessary', 'complete'],
  },
};
type Merge = { features: string; states: string[] };
const OFFLOADS = {
  'all offloads': 'sg on tx on tso on tx-udp-segmentation on tx-ipxip6-segmentation on',
  'checksum offload alone': 'sg on tx on tso off tx-udp-segmentation off tx-gso-list off',
  'no offloads': 'sg off tx off tso off tx-udp-segmentation off tx-gso-list off',
};
const DRIVERS = Object.keys(BUFFERS).flatMap((buffer: BufferKind) =>
  CHECKSUMS.map((checksum): Driver => ({ buffer, checksum })),
);

const TIMESTAMPS = Buffer.of(1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2);
/** Printable, and with no period that a misplaced segment could hide in. */
const TEXT = Buffer.from(fc.sample(fc.nat(93), { seed: 1, numRuns: 4099 }).map((value) => value + 33));

/** The lengths are fitted to the line. Tails that nearly fill a segment, or a header's buffer, are the ones that hurt. */
const SHAPE = fc.record({
  count: fc.integer({ min: 2, max: 44 }),
  slack: fc.oneof(fc.constant(0), fc.nat(1400)),
  tail: fc.oneof(fc.integer({ min: -160, max: 160 }), fc.nat(1400)),
  timestamps: fc.boolean(),
  all: fc.constantFrom(0, 0, 0, FLAGS.ece),
  first: fc.constantFrom(0, 0, 0, FLAGS.cwr),
  last: fc.constantFrom(0, 0, FLAGS.psh, FLAGS.fin),
});
type Shape = typeof SHAPE extends fc.Arbitrary<infer T> ? T : never;

function piecesOf({ count, slack, tail, timestamps, all, first, last }: Shape, mtu: number, protocol: Protocol) {
  const options = protocol === 'tcp' && timestamps ? TIMESTAMPS : undefined;
  const size = mtu - (protocol === 'tcp' ? 40 : 28) - (options?.length ?? 0) - slack;
  const tailSize = Math.max(1, tail > 0 ? Math.min(tail, size) : size + tail);
  return Array.from({ length: count }, (_, index): Piece => {
    const isLast = index === count - 1;
    const flags = FLAGS.ack | all | (index === 0 ? first : 0) | (isLast ? last : 0);
    return { data: TEXT.subarray(index * 53, index * 53 + (isLast ? tailSize : size)), flags, options };
  });
}

/** Says which case failed. The seed brings it back. */
async function trying(what: object, action: () => Promise<void>) {
  await action().catch((error) => {
    throw new Error(`${JSON.stringify(what)} with FUZZ_SEED=${SEED}: ${error.message.slice(0, 2000)}`);
  });
}

export class Trains {
  private readonly wires: Record<Side, Wire>;
  private readonly witnesses: Record<Side | 'provider', ReturnType<typeof addWitness>>;
  private draws = 0;
  private path: Path;
  private mtu: number;
  /** Why the WAN's chains cannot be expected to come out, if they cannot. */
  lost: string | false;
  private flows: Partial<Record<Protocol, Flow>>;

  /** From here on the test stands in for the LAN's hosts and for the relay. The router's links must be up. */
  constructor(private readonly lab: Lab) {
    this.wires = { lan: new Wire(lab, 'lan'), wan: new Wire(lab, 'wan') };
    this.witnesses = {
      lan: addWitness(lab.ce, 'lan0'),
      wan: addWitness(lab.ce, 'wan0'),
      provider: addWitness(lab.isp, 'ce0'),
    };
  }

  /** Names the line that the router now has. */
  use(line: Subscriber, cached = false) {
    this.lost = losesChains(line.mode, { cached });
    [this.path, this.mtu, this.flows] = [wanPath(line), line.mode === 'map-t' ? 1480 : 1460, {}];
    for (const side of SIDES) this.wires[side].drain();
  }

  private shapes(count = ROUNDS) {
    return fc.sample(SHAPE, { seed: SEED + this.draws++, numRuns: count, unbiased: true });
  }

  private async crosses(from: Side, protocol: Protocol, shape: Shape, driver: Driver) {
    await trying({ from, protocol, ...driver, ...shape }, async () => {
      const flow = this.flows[protocol] ?? (await Flow.open(this.wires, this.path, protocol));
      this.flows[protocol] = undefined;
      await flow.crosses(from, piecesOf(shape, this.mtu, protocol), driver);
      if (shape.last !== FLAGS.fin || protocol === 'udp') this.flows[protocol] = flow;
    });
  }

  /** Three chained segments, the last of each length near the others'. One of these panics a router that pulls in part of a chain. */
  async shortTails() {
    this.wires.wan.configure(MERGES.fraglist.features);
    this.wires.lan.configure(OFFLOADS['no offloads']);
    for (let tail = -128; tail < 0; tail++) {
      const shape = { count: 3, slack: 0, tail, timestamps: true, all: 0, first: 0, last: 0 };
      await this.crosses('wan', 'tcp', shape, { buffer: 'kmalloc', checksum: 'none' });
    }
  }

  /** Chains that the kernel drops must still leave it running, and the line with it. */
  private async survivesChains() {
    const { wires, path, mtu } = this;
    const flow = await Flow.open(wires, path, 'tcp');
    const before = this.witnesses.wan();
    wires.wan.configure(MERGES.fraglist.features);
    for (const driver of DRIVERS) {
      for (const shape of this.shapes()) flow.prepare('wan', piecesOf(shape, mtu, 'tcp'), driver).send();
    }
    await sleep(100);
    assert.ok(this.witnesses.wan().unnecessary > before.unnecessary, 'no chain was made');
    for (const side of SIDES) wires[side].drain();
  }

  private async forwarded(merges: Record<Side, Merge>) {
    for (const from of SIDES) {
      // OpenWrt's setting. With the check, conntrack refuses a summed chain from the LAN before mapce has seen it.
      this.lab.ce.run(`sysctl -qw net.netfilter.nf_conntrack_checksum=${from === 'lan' ? 0 : 1}`);
      const before = this.witnesses[from]();
      for (const driver of DRIVERS) {
        for (const protocol of ['tcp', 'udp'] as const) {
          for (const shape of this.shapes()) await this.crosses(from, protocol, shape, driver);
        }
      }
      const grown = Object.entries(this.witnesses[from]()).filter(([state, count]) => count > before[state]);
      assert.deepEqual(
        grown.map(([state]) => state),
        merges[from].states,
        `the checksum states of merged packets from the ${from}`,
      );
      assert.deepEqual(this.wires[otherSide(from)].drain(), [], 'more came out than went in');
    }
  }

  private async own(offloads: string) {
    const { lab, path, mtu, wires } = this;
    const dataOf = (shape: Shape, protocol: Protocol) => piecesOf(shape, mtu, protocol).map(({ data }) => data);
    const before = this.witnesses.provider().partial;
    for (const shape of this.shapes(2 * ROUNDS)) {
      await trying({ protocol: 'udp', ...shape }, () =>
        routerSendsDatagrams(lab, wires.wan, path, dataOf(shape, 'udp')),
      );
    }
    const connection = await connectFromRouter(lab, wires.wan, path);
    for (const driver of DRIVERS) {
      for (const shape of this.shapes()) {
        await trying({ protocol: 'tcp', ...driver, ...shape }, async () => {
          await connection.receives(dataOf(shape, 'tcp'), driver);
          await connection.sends(Buffer.concat(dataOf(shape, 'tcp')));
        });
      }
    }
    await connection.close();
    assert.equal(
      this.witnesses.provider().partial > before,
      offloads === 'all offloads',
      'whether GSO packets left whole',
    );
  }

  /** Declares a subtest for each merge and each kind of device that the packets leave by. */
  async each(test, merges = Object.keys(MERGES), withOwn = true) {
    for (const [offloads, sending] of Object.entries(OFFLOADS)) {
      for (const merge of merges) {
        await test.test(`${merge}, to a device with ${offloads}`, async (step) => {
          const used = { lan: MERGES[merge], wan: MERGES[merge] };
          if (merge === 'fraglist' && this.lost) {
            await this.survivesChains();
            await step.test('chains from the WAN come out', { skip: this.lost });
            used.wan = MERGES['plain GRO'];
          }
          for (const side of SIDES) this.wires[side].configure(`${used[side].features} ${sending}`);
          await this.forwarded(used);
          if (merge === 'fraglist' && withOwn) await this.own(offloads);
        });
      }
    }
  }
}

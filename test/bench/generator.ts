/** Loads generator.c into a namespace, and gives it frames to replay. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Lab, ROOT } from '../lab/support/lab';
import type { Machine } from '../lab/support/machine';

const OBJECT = join(ROOT, 'build/bench/generator.o');
/** As in generator.c. */
export const BURST = 32;
export const FRAME_SIZE = 104;
/** Where struct __sk_buff has `ifindex` and `cb`, in words. */
const IFINDEX = 10;
const CB = 12;

/** The command that replays the frames in turn, `bursts` bursts in all. */
export type Replay = (bursts: number) => string[];

const words = (...values: number[]) => new Uint8Array(Uint32Array.from(values).buffer);

export function contextWords(ifindex: number, first: number, count: number, hook: 'ingress' | 'egress') {
  const context = new Uint32Array(CB + 3);
  context[IFINDEX] = ifindex;
  context.set([first, count, Number(hook === 'ingress')], CB);
  return [...context];
}

export class Generator {
  private readonly program: number;
  private readonly map: number;
  private stored = 0;

  constructor(
    private readonly lab: Lab,
    private readonly machine: Machine,
  ) {
    if (!existsSync(OBJECT)) throw new Error(`${OBJECT} is missing; run "make build/bench/generator.o"`);
    // The filter only keeps the program loaded: no packet enters its chain.
    const filters = machine.run(`tc qdisc add dev lo clsact
      tc filter add dev lo egress chain 1 bpf da object-file ${OBJECT} section tc; tc filter show dev lo egress`);
    this.program = Number(/ id (\d+)/.exec(filters)[1]);
    [this.map] = JSON.parse(machine.run(`bpftool --json prog show id ${this.program}`)).map_ids;
  }

  /** The frames are of one length. They appear as received by `device`, or as sent by it. */
  load(frames: Buffer[], device: string, hook: 'ingress' | 'egress' = 'ingress'): Replay {
    const first = this.stored;
    const updates = frames.map((frame) => {
      const value = Buffer.concat([frame], FRAME_SIZE);
      return `map update id ${this.map} key ${words(this.stored++).join(' ')} value ${value.join(' ')}\n`;
    });
    this.machine.run('bpftool batch file -', updates.join(''));
    const ifindex = Number(this.machine.run(`cat /sys/class/net/${device}/ifindex`));
    const context = contextWords(ifindex, first, frames.length, hook);
    const data = this.lab.write(`frame-${first}`, frames[0]);
    const input = `data_in ${data} ctx_in ${this.lab.write(`context-${first}`, words(...context))}`;
    return (bursts) => `bpftool --json prog run id ${this.program} ${input} repeat ${bursts}`.split(' ');
  }
}

/** The kernel stops this clock while it lets another task run, so it is the CPU time of all that the packets cause. */
export function nanosecondsPerPacket(replayOutput: string) {
  return JSON.parse(replayOutput).duration / BURST;
}

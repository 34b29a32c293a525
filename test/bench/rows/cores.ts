/** Whether a second core adds as much as it does to plain NAT. A shared lock or counter would show here. */
import { execFileSync } from 'node:child_process';
import type { Lab } from '../../lab/support/lab';
import { label, type Result, ratio } from '../figure';
import { flows } from '../frames';
import { DIRECTIONS, openRig, type Rig } from '../rig';
import { cached, MODES, mapce, plainNat } from '../routers';
import { bestOf, type Stream, UNDISTURBED } from '../stream';

const PACKETS = 128_000;

/** By the wall clock, since CPU time would not show whether the cores worked at once. */
function seconds(stream: Stream, cores: number) {
  const senders = Array.from({ length: cores }, (_, core) => `${stream.command(PACKETS, core).join(' ')} >/dev/null &`);
  const script = `TIMEFORMAT=%R; { time { ${senders.join(' ')} wait; }; } 2>&1`;
  return Number(execFileSync('env', ['LC_ALL=C', ...UNDISTURBED, 'bash', '-c', script], { encoding: 'utf8' }));
}

export async function cores(open: () => Lab): Promise<Result> {
  const rigs: Rig[] = [];
  for (const contender of [plainNat, ...MODES.map(cached), ...MODES.map((mode) => mapce(mode))]) {
    rigs.push(await openRig(open(), contender, ...flows(2).map((flow) => [flow])));
  }
  const streams = rigs.flatMap(({ up, down }) => [up, down]);
  const trials = streams.flatMap((stream) => [1, 2].map((cores) => ({ stream, cores })));
  const best = await bestOf(12, trials, ({ stream, cores }) => seconds(stream, cores));
  const gains = new Map(
    streams.map((stream) => {
      const [one, two] = trials.filter((trial) => trial.stream === stream).map((trial) => best.get(trial));
      return [stream, ((2 * one) / two) * stream.delivery(2 * PACKETS)];
    }),
  );
  const [nat, ...ours] = rigs;
  const names = [...MODES.map((mode) => `${label(mode)} cached`), ...MODES.map(label)];
  const figures = names.flatMap((router, index) =>
    DIRECTIONS.map((direction) => {
      const [gain, base] = [ours[index], nat].map((rig) => gains.get(rig[direction]));
      const name = `Two cores' gain, ${router} ${direction}, against plain NAT's`;
      return ratio(name, gain / base, 0.95, `${gain.toFixed(2)}× against ${base.toFixed(2)}× of one core`);
    }),
  );
  return { figures };
}

/** TCP bulk. Each segment goes up through one router and down through the other. */
import type { Lab } from '../../lab/support/lab';
import { meshPair, natPair, openBulk } from '../bulk';
import { label, type Result, ratio } from '../figure';
import { CACHED, MODES } from '../routers';
import { bestOf } from '../stream';

export async function tcp(open: () => Lab): Promise<Result> {
  const pairs = [
    ...MODES.map((mode) => ({ name: `${label(mode)} CEs, cached`, target: 1, pairing: meshPair(mode, ...CACHED) })),
    ...MODES.map((mode) => ({ name: `${label(mode)} CEs`, target: 0.9, pairing: meshPair(mode) })),
  ];
  const senders = [await openBulk(open(), natPair)];
  for (const { pairing } of pairs) senders.push(await openBulk(open(), pairing));
  const best = await bestOf(15, senders, async (send) => 1e9 / (await send(150)));
  const [nat, ...ours] = senders.map((send) => 1 / best.get(send));
  const figures = pairs.map(({ name, target }, index) => {
    const basis = `${ours[index].toFixed(1)} against ${nat.toFixed(1)} Gbit/s`;
    return ratio(`TCP bulk, two ${name}, against two plain NATs`, ours[index] / nat, target, basis);
  });
  return { figures };
}

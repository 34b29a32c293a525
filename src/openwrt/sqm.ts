/** SQM, which the flow cache has to make way for. */
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { loadBorrowed } from '../state/borrowed';
import type { Line } from '../state/line';
import { readUci } from './uci/read';

const SERVICE = '/etc/init.d/sqm';

/** By its configuration, since its qdiscs come only some time after the device. */
export function shapedDevices(host: Host): string[] {
  try {
    const queues = host.exists(SERVICE) ? readUci(host, 'sqm') : [];
    return queues.flatMap(({ options }) => (`${options.enabled}` === '1' ? (options.interface ?? []) : []));
  } catch (error) {
    // SQM cannot read the file either.
    faultOf(error);
    return [];
  }
}

/** SQM fails on a LAN device that has the cache's qdisc. Once `apply` has taken that away, SQM starts there again. */
export function makingWayForSqm<Result>(host: Host, lines: readonly Line[], apply: () => Result): Result {
  const inTheWay = (): string[] => {
    const shaped = lines.flatMap(({ wan, settings }) => settings.shaped?.filter((device) => device !== wan) ?? []);
    return shaped.length > 0 ? loadBorrowed(host).qdiscs.filter((device) => shaped.includes(device)) : [];
  };
  const before = inTheWay();
  const result = apply();
  const cleared = before.filter((device) => !inTheWay().includes(device));
  if (cleared.length > 0 && host.exec([SERVICE, 'enabled']).status === 0)
    for (const device of cleared)
      for (const verb of ['stop', 'start']) host.exec(['/usr/lib/sqm/run.sh', verb, device]);
  return result;
}

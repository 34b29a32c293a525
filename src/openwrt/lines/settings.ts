/** From a line's options to its settings. */

import { quote } from '../../errors';
import type { Host } from '../../host/host';
import { MAIN_TABLE } from '../../plan/routes';
import { DEFAULT_SETTINGS } from '../../plan/settings';
import type { Line } from '../../state/line';
import type { LineConfig } from '../uci/config';
import { offloadOf } from './offload';
import type { Router } from './wanted';

const TABLE_NAMES = '/etc/iproute2/rt_tables';
const BUILT_IN_TABLES = '253 default\n254 main\n255 local\n';

/** A routing table's number, as netifd finds it. */
export function tableNumber(host: Host, name: string): number | undefined {
  const rows = `${BUILT_IN_TABLES}${host.readText(TABLE_NAMES) ?? ''}`
    .split('\n')
    .map((row) => row.trim().split(/\s+/));
  return Number(rows.find(([number = '', known]) => known === name && /^\d+$/.test(number))?.[0]) || undefined;
}

/** A table without a number is the main one to netifd, and so to mapce. */
export function settingsOf(router: Router, config: LineConfig): Pick<Line, 'settings' | 'warnings'> {
  const { mtu, reserve, metric, nat, defaultroute, ip4table = MAIN_TABLE, zero_class, plain_gro } = config;
  const table = typeof ip4table === 'number' ? ip4table : router.tableNumber(ip4table);
  const settings = {
    ...DEFAULT_SETTINGS,
    mtu,
    reserve,
    metric,
    nat,
    defaultRoute: defaultroute,
    ...(table && table !== MAIN_TABLE && { table }),
    ...(zero_class && { zeroClass: true }),
    ...(plain_gro && { plainGro: true }),
    ...offloadOf(router, config),
  };
  const unknown = `the ip4table ${quote(`${ip4table}`)} is not in ${TABLE_NAMES}, so the main table is used; add it there, or give a number`;
  return { settings, warnings: table ? [] : [unknown] };
}

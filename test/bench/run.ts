/** `make bench`. mk/bench.mk names the settings, and docs/performance.md gives the method. */
import type { Result } from './figure';
import { textLine, verdict } from './report';
import { store, writeDocs } from './results';
import { withLabs } from './rig';
import { busy } from './rows/busy';
import { cache } from './rows/cache';
import { cores } from './rows/cores';
import { guest } from './rows/guest';
import { lease } from './rows/lease';
import { openwrt } from './rows/openwrt';
import { pool } from './rows/pool';
import { RELAY_ROWS } from './rows/relay';
import { fmrs, manyFlows } from './rows/scale';
import { tcp } from './rows/tcp';
import { udp } from './rows/udp';

const ROWS = { udp, tcp, fmrs, flows: manyFlows, cache, cores, lease, busy, pool, openwrt, guest, ...RELAY_ROWS };

async function main() {
  const names = process.env.ONLY ? process.env.ONLY.split(',') : Object.keys(ROWS);
  const unknown = names.find((name) => !Object.hasOwn(ROWS, name));
  if (unknown !== undefined) {
    console.error(`there is no row "${unknown}"; ONLY takes ${Object.keys(ROWS).join(',')}`);
    process.exit(2);
  }
  const verdicts = [];
  for (const name of names) {
    console.log(name);
    const result: Result | undefined = await withLabs(ROWS[name]);
    if (!result) continue;
    store(name, result);
    for (const figure of result.figures) console.log(textLine(figure));
    verdicts.push(...result.figures.map(verdict));
  }
  const count = (wanted: string) => verdicts.filter((each) => each === wanted).length;
  console.log(`\n${count('met')} targets met, ${count('missed')} missed`);
  if (process.env.DOCS) writeDocs();
}

main();

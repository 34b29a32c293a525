/** Keeps each row's latest result, and writes them into the docs. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus, release } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../lab/support/lab';
import { chart } from './chart';
import type { Result } from './figure';
import { markdownTable } from './report';

const PAGES = ['performance', 'relay'].map((name) => join(ROOT, `docs/${name}.md`));
/** A page has a pair of comments around each table. The first names its rows. */
const TABLE = /(<!-- rows: ([\w ]+) -->\n)[\s\S]*?(<!-- end -->)/g;

const path = (row: string) => join(ROOT, `build/bench/row-${row}.json`);
const load = (row: string): Result => JSON.parse(readFileSync(path(row), 'utf8'));

export function store(row: string, result: Result) {
  const platform = `${cpus().length} cores of ${cpus()[0].model.trim()}, Linux ${release()}`;
  writeFileSync(path(row), JSON.stringify({ platform, ...result }));
}

/** A table stays as it is unless all of its rows have been measured in this checkout. */
function withTables(page: string) {
  return page.replace(TABLE, (table, head: string, list: string, tail: string) => {
    const rows = list.split(' ');
    const missing = rows.filter((row) => !existsSync(path(row)));
    if (missing.length > 0) {
      console.log(`NOT UPDATED: the table of ${rows.join(', ')}, for want of ONLY=${missing}`);
      return table;
    }
    const results = rows.map(load);
    const platforms = [...new Set(results.map(({ platform }) => platform))].join(' and ');
    return `${head}\n${markdownTable(results.flatMap(({ figures }) => figures))}\n\nMeasured on ${platforms}.\n\n${tail}`;
  });
}

export function writeDocs() {
  for (const page of PAGES) writeFileSync(page, withTables(readFileSync(page, 'utf8')));
  if (existsSync(path('udp'))) writeFileSync(join(ROOT, 'docs/performance.svg'), chart(load('udp').rates));
}

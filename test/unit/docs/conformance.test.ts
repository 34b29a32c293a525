/** docs/internals/conformance.md may claim only what a test shows. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../support/rules';

const PAGE = join(ROOT, 'docs/internals/conformance.md');
const page = readFileSync(PAGE, 'utf8');
const files = new Map([...page.matchAll(/^\[([\w-]+)\]: (.+)$/gm)].map(([, label, path]) => [label, path]));
const linksIn = (text: string) => [...text.matchAll(/\[([^\]]+)\]\[([\w-]+)\]/g)];

function namesIn(path: string) {
  const source = readFileSync(join(dirname(PAGE), path), 'utf8');
  return [...source.matchAll(/\b(?:test|describe)\(\s*(['"`])(.+?)\1/g)].map(([, , name]) => name);
}

/** The cells of the table under each heading, without its header. */
const tables = new Map(
  page.split(/^#+ /m).map((section) => {
    const [heading, ...lines] = section.split('\n');
    const rows = lines.filter((line) => line.startsWith('|')).slice(2);
    return [heading, rows.map((row) => row.split(/ ?\| ?/).slice(1, -1))];
  }),
);
const standards = [...tables.keys()].filter((heading) => heading.startsWith('RFC '));
const met = standards.flatMap((standard) => tables.get(standard));
const [partly, unmet] = [tables.get('Partly met'), tables.get('Not met')];

test('each test that the page names exists', () => {
  const links = linksIn(page);
  const missing = links.filter(([, name, label]) => !namesIn(files.get(label)).some((each) => each.includes(name)));
  assert.deepEqual(
    missing.map(([link]) => link),
    [],
  );
  assert.deepEqual(new Set(links.map(([, , label]) => label)), new Set(files.keys()));
});

test('each requirement that is met names a test, and each other one gives a reason', () => {
  assert.ok(met.length > 100);
  for (const [, requirement, tests] of met) assert.ok(linksIn(tests).length > 0, requirement);
  for (const [, , requirement, departure] of [...partly, ...unmet]) assert.ok(departure, requirement);
});

test('the counts are those of the rows', () => {
  const departures = (rows: string[][], standard: string) => rows.filter(([rfc]) => standard.includes(rfc.slice(0, 4)));
  const counts = standards.map((standard) =>
    [tables.get(standard), departures(partly, standard), departures(unmet, standard)].map(({ length }) => length),
  );
  assert.deepEqual(
    tables.get('Conformance').map(([link, ...numbers]) => [/\[(.+)\]/.exec(link)[1], ...numbers.map(Number)]),
    standards.map((standard, index) => [standard, ...counts[index]]),
  );
  const total = met.length + partly.length + unmet.length;
  assert.equal(
    counts.flat().reduce((sum, count) => sum + count),
    total,
  );
  const [, opening] = page.split('\n\n');
  assert.deepEqual(opening.match(/\d+/g).map(Number), [total, met.length, partly.length, unmet.length]);
});

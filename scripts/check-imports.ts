/** Checks that imports point one way, and that the data plane's shared steps know nothing of a role. */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** What lies directly in src/. Each may import from those before it. */
const LAYERS = [
  'errors',
  'map',
  'host',
  'provision',
  'index',
  'decode',
  'dhcp6',
  'datapath',
  'plan',
  'state',
  'kernel',
  'status',
  'relay',
  'doctor',
  'daemon',
  'openwrt',
  'luci',
  'cli',
  'start',
];

/** The folders of src/datapath/, likewise. The roles come last, and the relay takes nothing from the CE. */
const STEPS = ['packet', 'mapping', 'fragments', 'icmp', 'translate', 'tunnel', 'cache', 'ce', 'relay'];

function* wrongWay(order: readonly string[], file: string, own: string, targets: readonly string[]): Generator<string> {
  if (!order.includes(own)) yield `${file}: ${own} has no place in scripts/check-imports.ts`;
  for (const target of targets) {
    if (order.indexOf(target) > order.indexOf(own)) yield `${file}: ${own} must not import from ${target}`;
  }
}

function* faultsOf(file: string): Generator<string> {
  const text = readFileSync(file, 'utf8');
  const part = (path: string, depth: number): string => path.split('/')[depth]?.replace(/\.ts$/, '') ?? '';
  const found = (pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, path = '']) => path);
  if (file.endsWith('.ts')) {
    const targets = found(/(?:from |import |import\()'(\.[^']+)'/g).map((path) => part(join(dirname(file), path), 1));
    yield* wrongWay(LAYERS, file, part(file, 1), targets);
    return;
  }
  yield* wrongWay(STEPS, file, part(file, 2), found(/^#include "(\w+)\//gm));
  if (part(file, 2) === 'relay' && text.includes('#include "ce/')) yield `${file}: relay must not import from ce`;
  if (!['ce', 'relay'].includes(part(file, 2)) && /\b(config\.|WIRE\b)/.test(text))
    yield `${file}: only a role reads its settings`;
}

const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((name) => /\.(ts|c|h)$/.test(name));
const faults = files.flatMap((name) => [...faultsOf(join('src', name))]);
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;

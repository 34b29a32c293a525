/** Reads and fills eBPF maps through bpftool, many commands to a process. */
import { RELAY_CONSTANTS } from '../../datapath/relay/layout';
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';

const { CHUNK } = RELAY_CONSTANTS;
/** BPF_F_RDONLY_PROG, and BPF_F_MMAPABLE because it aligns the values to cache lines. */
const TABLE_FLAGS = 128 | 1024;
const BATCH_CHARACTERS = 2 ** 20;

export const keyOf = (index: number): string => new Uint8Array(Uint32Array.of(index).buffer).join(' ');

export function runBatch(host: Host, commands: Iterable<string>): void {
  let text = '';
  const flush = (): void => {
    if (text) run(host, ['bpftool', 'batch', 'file', '-'], text);
    text = '';
  };
  for (const command of commands) {
    text += `${command}\n`;
    if (text.length > BATCH_CHARACTERS) flush();
  }
  flush();
}

/** The answer to each command. */
export function ask<T>(host: Host, commands: readonly string[]): T[] {
  if (commands.length === 0) return [];
  const answers = run(host, ['bpftool', '--json', 'batch', 'file', '-'], `${commands.join('\n')}\n`);
  return (JSON.parse(answers) as { output: T }[]).map(({ output }) => output);
}

/** The commands that make a map of the table's size at `pin`, and fill it. */
export function* tableCommands(name: string, pin: string, bytes: Uint8Array): Generator<string> {
  const chunks = Math.max(1, Math.ceil(bytes.length / CHUNK));
  yield `map create "${pin}" type array key 4 value ${CHUNK} entries ${chunks} name ${name} flags ${TABLE_FLAGS}`;
  for (let index = 0; index < chunks; index++) {
    const chunk = bytes.subarray(index * CHUNK, (index + 1) * CHUNK);
    if (!chunk.some(Boolean)) continue;
    yield `map update pinned "${pin}" key ${keyOf(index)} value ${chunk.join(' ')}${' 0'.repeat(CHUNK - chunk.length)}`;
  }
}

/** For values whose JSON is ASCII. */
export function jsonTable(value: unknown): Uint8Array {
  return Uint8Array.from(JSON.stringify(value), (character) => character.charCodeAt(0));
}

export function readJsonTable(host: Host, id: number): unknown {
  const [chunks = []] = ask<{ value: string[] }[]>(host, [`map dump id ${id}`]);
  return JSON.parse(chunks.map(({ value }) => String.fromCharCode(...value.map(Number).filter(Boolean))).join(''));
}

interface Entry {
  readonly value?: readonly string[];
  readonly values?: readonly { readonly value: readonly string[] }[];
}

/** Each row as 64-bit numbers, summed over the CPUs that have a copy. */
export function readRows(host: Host, id: number, rows: readonly number[]): number[][] {
  const ROWS_AT_ONCE = 1000;
  const sums: number[][] = [];
  for (let start = 0; start < rows.length; start += ROWS_AT_ONCE) {
    const lookups = rows.slice(start, start + ROWS_AT_ONCE).map((row) => `map lookup id ${id} key ${keyOf(row)}`);
    for (const { value = [], values = [{ value }] } of ask<Entry>(host, lookups)) {
      const copies = values.map((copy) => new BigInt64Array(Uint8Array.from(copy.value, Number).buffer));
      sums.push(Array.from(copies[0] ?? [], (_, at) => copies.reduce((sum, copy) => sum + Number(copy[at]), 0)));
    }
  }
  return sums;
}

import { dissect } from '../decode/dissect';
import { type Decoded, decodeFile, MAX_CAPTURE_BYTES, type Message } from '../decode/messages';
import { MapceError, quote } from '../errors';
import type { Host } from '../host/host';
import { parseHex } from '../provision/bytes';
import type { Field } from '../provision/field-reader';
import { OPTION_HEADER } from '../provision/options';
import { type Command, printJson, UsageError, warn } from './command';

/** A word that could be hex or a path is a file if there is one. Long hex would be too long a name to try. */
function load(host: Host, words: readonly string[]): Decoded {
  const text = words.join(' ');
  const mayBePath = words.length === 1 && (text.length < 256 || text.includes('/'));
  const bytes = mayBePath ? host.readBytes(text === '-' ? '/dev/stdin' : text, MAX_CAPTURE_BYTES + 1) : undefined;
  if (bytes) return decodeFile(bytes, text);
  if (/[./]|^[a-f]*[g-z]/i.test(text)) throw new MapceError(`the file ${quote(text)} does not exist; check its path`);
  return { messages: [dissect(parseHex(text))], warnings: [] };
}

function fieldLines(fields: readonly Field[], indent: string): string {
  const lines = fields.map(({ offset, length, name, value, meaning, fields: inner }) => {
    const start = `${`${offset}`.padStart(5)}  ${indent}`;
    if (!inner) return `${start}${name.padEnd(21)} ${value}${meaning ? ` (${meaning})` : ''}\n`;
    return `${start}option ${value} ${meaning}, length ${length - OPTION_HEADER}\n${fieldLines(inner, `${indent}  `)}`;
  });
  return lines.join('');
}

function render({ packet, source, destination, fields, rules }: Message): string {
  const heading = packet ? `packet ${packet}: ${source} > ${destination}\n` : '';
  return `${heading} byte  field\n${fieldLines(fields, '')}${rules.map((rule) => ` rule  ${rule}\n`).join('')}`;
}

function notes(messages: readonly Message[], kind: 'warnings' | 'faults'): string[] {
  return messages.flatMap(({ packet, [kind]: list }) =>
    list.map((note) => (packet ? `packet ${packet}: ${note}` : note)),
  );
}

export const decode: Command = {
  summary: 'Show each field of DHCPv6 options or messages, from hex or a capture',
  usage: 'HEX|FILE [--json]',
  flags: { json: { help: 'print one JSON object' } },
  takesPositionals: true,
  run(host, args) {
    if (args.positionals.length === 0) throw new UsageError('give hex, or a pcap or pcapng file');
    const { messages, warnings } = load(host, args.positionals);
    if (args.has('json')) printJson(host, { messages, warnings });
    else host.out(messages.map(render).join('\n'));
    warn(host, [...warnings, ...notes(messages, 'warnings')]);
    const faults = notes(messages, 'faults');
    for (const fault of faults) host.err(`mapce: ${fault}\n`);
    return faults.length > 0 ? 1 : 0;
  },
};

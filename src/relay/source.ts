/** Reads a rule file that may be far larger than a CE takes, a slice at a time, with the CE's reader. */
import { faultOf, MapceError } from '../errors';
import type { Host } from '../host/host';
import { decodeLines } from '../provision/encoding';
import { MAX_FILE_BYTES, parseRuleFile } from '../provision/files/rule-file';
import { cellsOf, isHeader } from '../provision/files/table';
import { MAX_RULES, type Provisioning } from '../provision/offer';
import { fold } from '../provision/values';

const MAX_BYTES = 1024 * 1024 * 1024;
const SLICE_BYTES = 32 * 1024;
const NEWLINE = 10;

/** Some of the rules. Their line numbers count from the line after `linesBefore`. */
export interface Slice {
  readonly provisioning: Provisioning;
  readonly linesBefore: number;
}

const uncommented = (line: string): string => fold(line).replace(/#.*/, '');
const isRule = (line: string): boolean => /\d\.\d+\.\d+\.\d/.test(uncommented(line));
const isTableHeader = (line: string): boolean => !/[=:]/.test(line) && isHeader(cellsOf(uncommented(line)));

interface Piece {
  readonly start: number;
  readonly end: number;
  readonly lines: readonly string[];
}

function* rawPieces(bytes: Uint8Array): Generator<Piece> {
  for (let start = 0; start < bytes.length; ) {
    const end = bytes.indexOf(NEWLINE, start + SLICE_BYTES) + 1 || bytes.length;
    yield { start, end, lines: decodeLines(bytes.subarray(start, end)).slice(0, end < bytes.length ? -1 : undefined) };
    start = end;
  }
}

/** The reader refuses a file without rules, so a stretch without any joins its neighbour. */
function* pieces(bytes: Uint8Array): Generator<Piece> {
  let held: Piece | undefined;
  for (const next of rawPieces(bytes)) {
    if (held?.lines.some(isRule) && next.lines.some(isRule)) {
      yield held;
      held = undefined;
    }
    held = held ? { start: held.start, end: next.end, lines: held.lines.concat(next.lines) } : next;
  }
  if (held) yield held;
}

function* slices(bytes: Uint8Array, path: string): Generator<Slice> {
  let [header, read] = ['', 0];
  for (const { start, end, lines } of pieces(bytes)) {
    const top = Array.from(header, (character) => character.charCodeAt(0));
    const text = new Uint8Array(top.length + end - start);
    text.set(top);
    text.set(bytes.subarray(start, end), top.length);
    const linesBefore = read - (header ? 1 : 0);
    let provisioning: Provisioning;
    try {
      provisioning = parseRuleFile(text, '');
    } catch (error) {
      throw new MapceError(path + faultOf(error).replace(/^ line (\d+)/, (_, line) => ` line ${+line + linesBefore}`));
    }
    yield { provisioning, linesBefore };
    for (const line of lines) if (isTableHeader(line)) header = `${uncommented(line)}\n`;
    read += lines.length;
  }
}

/** A file that a CE takes is read whole, in any of its shapes. A larger one is rule text or a table, in UTF-8. */
export function readRuleFile(host: Host, path: string): Iterable<Slice> {
  const bytes = host.readBytes(path, MAX_BYTES + 1);
  if (!bytes) throw new MapceError(`the rule file ${path} does not exist; check its path`);
  if (bytes.length > MAX_BYTES) throw new MapceError(`${path} is larger than 1 GiB; write its rules as a table`);
  if (bytes.length > MAX_FILE_BYTES) return slices(bytes, path);
  try {
    return [{ provisioning: parseRuleFile(bytes, path), linesBefore: 0 }];
  } catch (error) {
    if (!faultOf(error).includes(`more than ${MAX_RULES}`)) throw error;
    return slices(bytes, path);
  }
}

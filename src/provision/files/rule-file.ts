/** Rule files in every shape that people hold. The content tells the shape. */
import { faultOf, MapceError, within } from '../../errors';
import { decodeLines } from '../encoding';
import type { Provisioning } from '../offer';
import { parseRuleText } from '../rule-text';
import { fold } from '../values';
import { findJson, parseJson, readJson } from './json';
import { readLines } from './lines';
import { readUciText } from './uci';
import { readVariables } from './variables';

export const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MAX_LINES = 100_000;
/** How much of a file tells whether it is JSON, a page or a program. */
const HEAD = 4096;

const PASTE =
  "give the calculator's result (option peeraddr ...), the rule server's JSON, or a table such as ipv6prefix,ipv4prefix,ealen,offset,br";

function binaryKind(start: string): string {
  if (/^(PK|\xd0\xcf)/.test(start)) return ', as it seems to be a workbook or an archive';
  if (start.startsWith('%PDF')) return ', as it seems to be a PDF';
  return /^(.PNG|\xff\xd8|GIF8)/.test(start) ? ', as it seems to be a picture' : '';
}

/** What a file that cannot be read seems to be. */
function foreignKind(text: string): string | undefined {
  if (/^\s*<|<(html|table|script)\b/.test(text)) return `a web page or XML; ${PASTE}`;
  if (/^#!|^[ \t]*(var|let|const|local|function|return|module|export (const|default))\b[^,\n]*[=({]/m.test(text))
    return `a program, and a table inside one is no rule file; ${PASTE}`;
  if (text.startsWith('{\\rtf')) return 'rich text; save it as plain text';
  return /^\s*00[ :]?(5e|5f|60|40)[\s\da-f:]{20,}$/.test(text)
    ? 'DHCPv6 options in hex; give them to --dhcp'
    : undefined;
}

/** Undefined for rule texts and tables. */
function readShape(raw: string, name: string): Provisioning | undefined {
  const head = fold(raw.slice(0, HEAD));
  if (findJson(head)) return within(name, () => readJson(parseJson(raw)));
  // A thousand rule texts should not be searched for other shapes at every event.
  if (/^(type|fmr|ealen|ipv[46]prefix)[=,][^\n]*prefix/.test(head)) return undefined;
  const text = fold(raw);
  return within(name, () => readUciText(text) ?? readVariables(text));
}

function readAny(lines: readonly string[], name: string): Provisioning {
  if (lines.length > MAX_LINES)
    throw new MapceError(`${name} has more than ${MAX_LINES} lines; keep only your provider's rules`);
  const text = lines.join('\n');
  try {
    const provisioning = readShape(text, name) ?? readLines(lines, name);
    if (provisioning.offers.length > 0) return provisioning;
    throw new MapceError(`${name} holds no rule; add one on each line, or a table`);
  } catch (error) {
    const cause = faultOf(error);
    const kind = foreignKind(fold(text.slice(0, 16 * HEAD)));
    throw new MapceError(kind ? `${name} seems to be ${kind}` : cause);
  }
}

/** Throws at the first flaw. `name` stands in messages. */
export function parseRuleFile(bytes: Uint8Array, name: string): Provisioning {
  if (bytes.length > MAX_FILE_BYTES)
    throw new MapceError(`${name} is larger than 4 MiB; keep only your provider's rules`);
  const lines = decodeLines(bytes, MAX_LINES + 1);
  const kind = binaryKind(String.fromCharCode(...bytes.subarray(0, 4)));
  if (lines.some((line) => line.includes('\0')) || kind.endsWith('PDF'))
    throw new MapceError(`${name} is not a text file; save it as CSV or as plain text${kind}`);
  return readAny(lines, name);
}

/** What was typed or pasted: rule texts, or the content of any rule file. */
export function parsePasted(texts: readonly string[]): Provisioning {
  try {
    return parseRuleText(texts);
  } catch (error) {
    const text = texts.join('\n').trim();
    const isRuleText = (line: string): boolean =>
      /^[^#{(]*$/.test(line) && /^(?!\s*(rule|map[et]|lw4o6)\b)[^.=]*=/i.test(line);
    if (!text || text.length > MAX_FILE_BYTES || (!/^\w+=.*\n\w+=/.test(text) && text.split('\n').every(isRuleText)))
      throw error;
    return readAny(text.split(/\r\n?|\n/), 'the text');
  }
}

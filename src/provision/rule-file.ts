/** Rule files: one rule text on each line, or a table whose header holds the same keys. */
import { faultOf, MapceError, quote } from '../errors';
import { decodeLines } from './encoding';
import type { Provisioning } from './offer';
import { RuleList } from './rule-keys';
import { cellsOf, type Header, isHeader, readHeader, readRow } from './rule-table';
import { readValues, splitRules } from './rule-text';
import { fold } from './values';

export const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MAX_LINES = 100_000;
const MAX_LINE_LENGTH = 8192;

/** `key=` starts a rule text. Excel's `sep=;` does not, nor does a title with `=` further on. */
function isRuleText(line: string): boolean {
  return line.includes('=') && /^[\s"']*(?!sep=)[\w-]+\s*=|prefix\s*=/.test(line);
}

function hasAddresses(line: string): boolean {
  return /\d\.\d+\.\d+\.\d/.test(line) && /::|(?::[0-9a-f]{1,4}){7}/.test(line);
}

function withoutComment(line: string): string {
  const hash = line.indexOf('#');
  if (hash < 0) return line;
  // Taken for a comment, a spreadsheet's error would silently leave a value to its default.
  const error = /^#(?:n\/a\b|name\?|(?:value|ref|num|null|div\/0)!)/.exec(line.slice(hash));
  if (error) throw new MapceError(`${error[0].toUpperCase()} is a spreadsheet's error; put the value in its place`);
  return line.slice(0, hash);
}

function strayLine(text: string): string {
  return `${quote(text.trim())} is neither a rule nor a table's header; check its keys, or start a comment with #`;
}

class FileReader {
  readonly list = new RuleList();
  /** The first line that is neither a rule nor a header. It passes only at the top, and if a header follows. */
  title: { readonly text: string; readonly number: number } | undefined;
  private header: Header | undefined;
  private atTop = true;

  read(line: string, number: number): void {
    if (line.length > MAX_LINE_LENGTH)
      throw new MapceError(`it is longer than ${MAX_LINE_LENGTH} characters; put each rule on a line of its own`);
    const text = withoutComment(fold(line));
    // Ctrl-Z ends the files of some DOS programs.
    if (!/[^\s,;"'\cZ]/.test(text)) return;
    if (isRuleText(text)) this.readRuleText(text, number);
    else this.readTableLine(text, number);
  }

  private readRuleText(text: string, number: number): void {
    this.atTop = false;
    for (const rule of splitRules(text)) this.list.add(readValues(rule), number);
  }

  private readTableLine(text: string, number: number): void {
    const cells = cellsOf(text);
    if (!text.includes('::') && isHeader(cells)) [this.header, this.title] = [readHeader(cells), undefined];
    else if (this.header) this.list.add(readRow(this.header, cells), number);
    else if (hasAddresses(text)) {
      throw new MapceError(
        'this row has no header above it; add one such as type,ipv6prefix,ipv4prefix,ealen,offset,br',
      );
    } else if (this.atTop) this.title ??= { text, number };
    else throw new MapceError(strayLine(text));
  }
}

function linesOf(bytes: Uint8Array, name: string): string[] {
  if (bytes.length > MAX_FILE_BYTES)
    throw new MapceError(`${name} is larger than 4 MiB; keep only your provider's rules`);
  const lines = decodeLines(bytes, MAX_LINES + 1);
  if (lines.some((line) => line.includes('\0'))) {
    throw new MapceError(`${name} is not a text file; save it as CSV or as plain text`);
  }
  if (lines.length > MAX_LINES)
    throw new MapceError(`${name} has more than ${MAX_LINES} lines; keep only your provider's rules`);
  return lines;
}

/** Throws at the first flaw. `name` stands in messages. */
export function parseRuleFile(bytes: Uint8Array, name: string): Provisioning {
  const reader = new FileReader();
  linesOf(bytes, name).forEach((line, index) => {
    try {
      reader.read(line, index + 1);
    } catch (error) {
      throw new MapceError(`${name} line ${index + 1}: ${faultOf(error)}`);
    }
  });
  if (reader.title) throw new MapceError(`${name} line ${reader.title.number}: ${strayLine(reader.title.text)}`);
  const provisioning = reader.list.provisioning(true);
  if (provisioning.offers.length === 0) throw new MapceError(`${name} holds no rule; add one on each line, or a table`);
  return provisioning;
}

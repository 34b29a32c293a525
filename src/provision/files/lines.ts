/** Files of one rule text on each line, and tables whose header holds the same keys. */
import { faultOf, MapceError, quote } from '../../errors';
import type { Provisioning } from '../offer';
import { RuleList } from '../rule-keys';
import { readValues, splitRules } from '../rule-text';
import { fold } from '../values';
import { cellsOf, type Header, isHeader, readHeader, readRow } from './table';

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
  /** The start of a row whose quoted cell goes on in the next line. */
  open = '';
  private header: Header | undefined;
  private atTop = true;

  read(line: string, number: number): void {
    if (this.open.length + line.length > MAX_LINE_LENGTH)
      throw new MapceError(`it is longer than ${MAX_LINE_LENGTH} characters; put each rule on a line of its own`);
    const text = withoutComment(this.withoutRemarks(fold(line)));
    // Ctrl-Z ends the files of some DOS programs.
    if (!/[^\s,;"'|:`\cZ-]/.test(text)) return;
    if (isRuleText(text)) this.readRuleText(text, number);
    else this.readTableLine(text, number);
  }

  /** A quoted cell in a column of remarks may hold anything. A column of numbers may be named `#`. */
  private withoutRemarks(line: string): string {
    if (/^#[,;\t]/.test(line) && isHeader(cellsOf(line))) return `no${line.slice(1)}`;
    if (!this.header?.includes('other') || !(this.open || line.includes('"')) || /^\s*#/.test(this.open + line))
      return line;
    const row = `${this.open}${line}`.replace(/"[^"]*"/g, (cell) => cell.replace(/[,;\t|#="]/g, ' '));
    this.open = /(^|[,;\t])\s*"/.test(row) ? `${this.open}${line} ` : '';
    return this.open ? '' : row;
  }

  private readRuleText(text: string, number: number): void {
    this.atTop = false;
    for (const rule of splitRules(text)) this.list.add(readValues(rule, true), number);
  }

  private readTableLine(text: string, number: number): void {
    const cells = cellsOf(text);
    if (!text.includes('::') && isHeader(cells))
      [this.header, this.title] = [readHeader(cells, this.list.warnings), undefined];
    else if (this.header) this.list.add(readRow(this.header, cells), number);
    else if (hasAddresses(text)) {
      throw new MapceError(
        'this row has no header above it; add one such as type,ipv6prefix,ipv4prefix,ealen,offset,br',
      );
    } else if (this.atTop) this.title ??= { text, number };
    else throw new MapceError(strayLine(text));
  }
}

/** Throws at the first flaw. */
export function readLines(lines: readonly string[], name: string): Provisioning {
  const reader = new FileReader();
  lines.forEach((line, index) => {
    try {
      reader.read(line, index + 1);
    } catch (error) {
      throw new MapceError(`${name} line ${index + 1}: ${faultOf(error)}`);
    }
  });
  if (reader.open) throw new MapceError(`${name} ends inside a quoted cell; add the closing "`);
  if (reader.title) throw new MapceError(`${name} line ${reader.title.number}: ${strayLine(reader.title.text)}`);
  return reader.list.provisioning(true);
}

import { faultOf, MapceError } from '../errors';
import { formatIPv4, formatIPv6, ipv6FromBytes, prefix6 } from '../map/address';
import type { IPv4, IPv6, Prefix6 } from '../map/types';
import { formatHex, readUint } from './bytes';
import { OPTION_HEADER, type Option, readOptions } from './options';

/** One field of a message, as `decode` shows it. An option is a field that holds others. */
export interface Field {
  readonly offset: number;
  readonly length: number;
  readonly name: string;
  readonly value: number | string;
  readonly meaning?: string;
  readonly fields?: Field[];
}

/** Reads fields in turn. Given a list, it notes each there, so that `decode` shows what the real parser saw. */
export class FieldReader {
  private at = 0;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly base: number,
    private readonly fields?: Field[],
  ) {}

  get offset(): number {
    return this.base + this.at;
  }

  get rest(): Uint8Array {
    return this.bytes.subarray(this.at);
  }

  uint(name: string, size: number, max = Infinity, explain?: (value: number) => string | undefined): number {
    const value = readUint(this.bytes, this.advance(name, size), size);
    if (this.fields) this.note(name, size, value, explain?.(value));
    if (value > max) throw new MapceError(`${name} at byte ${this.offset - size} is ${value}, but the most is ${max}`);
    return value;
  }

  ipv4(name: string): IPv4 {
    const address = readUint(this.bytes, this.advance(name, 4), 4);
    if (this.fields) this.note(name, 4, formatIPv4(address));
    return address;
  }

  ipv6(name: string, size = 16): IPv6 {
    const address = ipv6FromBytes(this.bytes.subarray(this.advance(name, size), this.at));
    if (this.fields) this.note(name, size, formatIPv6(address));
    return address;
  }

  /** A length, and as many bytes as it needs. */
  prefix6(lengthName: string, name: string): Prefix6 {
    const length = this.uint(lengthName, 1, 128);
    return prefix6(this.ipv6(name, Math.ceil(length / 8)), length);
  }

  /** Passes over bytes that have no further structure. */
  skip(name: string, size = this.bytes.length - this.at, format = formatHex): void {
    const start = this.advance(name, size);
    if (this.fields && size > 0) this.note(name, size, format(this.bytes.subarray(start, this.at)));
  }

  /** Refuses anything that is left. */
  end(): void {
    if (this.at === this.bytes.length) return;
    throw new MapceError(`the option should end at byte ${this.offset}, but is ${this.bytes.length} bytes long`);
  }

  /** Reads the next `size` bytes as options, and hands each to `read`. Throws the first fault once all are read. */
  options(
    names: Readonly<Record<number, string>>,
    read: (option: Option, reader: FieldReader) => void,
    size = this.bytes.length - this.at,
  ): void {
    const { options, fault } = readOptions(this.bytes.subarray(this.at, this.at + size), this.offset);
    let first: string | undefined;
    for (const option of options) {
      const { code, offset, data } = option;
      const fields = this.fields && [];
      const length = OPTION_HEADER + data.length;
      this.fields?.push({ offset, length, name: 'option', value: code, meaning: names[code] ?? 'unknown', fields });
      try {
        read(option, new FieldReader(data, offset + OPTION_HEADER, fields));
      } catch (error) {
        const message = faultOf(error);
        first ??= message;
      }
      this.at += length;
    }
    first ??= fault;
    if (first) throw new MapceError(first);
  }

  private advance(name: string, size: number): number {
    const left = this.bytes.length - this.at;
    if (size > left)
      throw new MapceError(`${name} at byte ${this.offset} needs ${size} bytes, but only ${left} follow`);
    this.at += size;
    return this.at - size;
  }

  private note(name: string, length: number, value: number | string, meaning?: string): void {
    this.fields?.push({ offset: this.offset - length, length, name, value, ...(meaning && { meaning }) });
  }
}

/** The framing of every DHCPv6 option: code, length and data (RFC 8415 21.1). */
import { MapceError } from '../errors';
import { concatBytes, readUint, uintBytes } from './bytes';

export const OPTION_HEADER = 4;

export interface Option {
  readonly code: number;
  /** Where its code stands in the outermost buffer. */
  readonly offset: number;
  readonly data: Uint8Array;
}

export interface OptionList {
  /** The whole options, up to any fault. */
  readonly options: Option[];
  /** Says why the rest of the bytes are no option. */
  readonly fault?: string;
}

/** Never throws. `base` is the offset of `bytes` in the outermost buffer. */
export function readOptions(bytes: Uint8Array, base = 0): OptionList {
  const options: Option[] = [];
  for (let at = 0; at < bytes.length; ) {
    const offset = base + at;
    const left = bytes.length - at - OPTION_HEADER;
    if (left < 0) return { options, fault: `the option at byte ${offset} ends inside its code and length` };
    const code = readUint(bytes, at, 2);
    const length = readUint(bytes, at + 2, 2);
    if (length > left) {
      return { options, fault: `option ${code} at byte ${offset} claims ${length} bytes, but only ${left} follow` };
    }
    at += OPTION_HEADER + length;
    options.push({ code, offset, data: bytes.subarray(at - length, at) });
  }
  return { options };
}

export const STRAY_ZEROS = 'the message ends with stray zero bytes, which are skipped';

/** How many zero bytes follow the last option of a message. Some servers send one. */
export function strayZeros(bytes: Uint8Array): number {
  const last = readOptions(bytes).options.at(-1);
  const rest = bytes.subarray(last ? last.offset + OPTION_HEADER + last.data.length : bytes.length);
  return rest.some(Boolean) ? 0 : rest.length;
}

export function writeOption(code: number, ...parts: readonly ArrayLike<number>[]): Uint8Array {
  const data = concatBytes(parts);
  if (data.length > 0xffff) throw new MapceError(`option ${code} would hold ${data.length} bytes; the most is 65535`);
  return concatBytes([uintBytes(code, 2), uintBytes(data.length, 2), data]);
}

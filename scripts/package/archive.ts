/** Tar and gzip with nothing in them that varies between builds. No tar program writes apk's checksum headers. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

export interface Entry {
  /** Without a leading slash. */
  readonly path: string;
  readonly type: 'file' | 'program' | 'directory' | 'link';
  /** A link's target. */
  readonly content: Buffer;
}

const BLOCK = 512;
const TYPE_FLAGS = { file: '0', program: '0', link: '2', directory: '5' };
const MODES = { file: 0o644, program: 0o755, link: 0o777, directory: 0o755 };

export const END_OF_TAR = Buffer.alloc(2 * BLOCK);

export function entry(path: string, content: string | Buffer, type: Entry['type'] = 'file'): Entry {
  return { path, type, content: Buffer.from(content) };
}

export function digest(algorithm: 'sha1' | 'sha256', data: Buffer): string {
  return createHash(algorithm).update(data).digest('hex');
}

/** Parents come first, and siblings in a fixed order. */
export function readTree(root: string, directory = ''): Entry[] {
  return readdirSync(join(root, directory))
    .sort()
    .flatMap((name) => {
      const path = join(directory, name);
      const stat = lstatSync(join(root, path));
      if (stat.isDirectory()) return [entry(path, '', 'directory'), ...readTree(root, path)];
      if (stat.isSymbolicLink()) return entry(path, readlinkSync(join(root, path)), 'link');
      return entry(path, readFileSync(join(root, path)), stat.mode & 0o100 ? 'program' : 'file');
    });
}

function record(name: string, flag: string, mode: number, body: Buffer, target = ''): Buffer {
  if (name.length > 100 || target.length > 100) throw new Error(`${name} is too long for a tar header`);
  const header = Buffer.alloc(BLOCK);
  const octal = (value: number, at: number, width: number) => header.write(value.toString(8).padStart(width, '0'), at);
  header.write(name);
  octal(mode, 100, 7);
  octal(0, 108, 7);
  octal(0, 116, 7);
  octal(body.length, 124, 11);
  octal(Number(process.env.SOURCE_DATE_EPOCH ?? 0), 136, 11);
  header.write(`        ${flag}${target}`, 148);
  header.write('ustar\x0000root', 257);
  header.write('root', 297);
  const checksum = header.reduce((sum, byte) => sum + byte, 0);
  header.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148);
  return Buffer.concat([header, body, Buffer.alloc(-body.length & (BLOCK - 1))]);
}

export function tarRecord({ path, type, content }: Entry, prefix = ''): Buffer {
  const name = `${prefix}${path}${type === 'directory' && path ? '/' : ''}`;
  if (type === 'link') return record(name, TYPE_FLAGS.link, MODES.link, Buffer.alloc(0), content.toString());
  return record(name, TYPE_FLAGS[type], MODES[type], content);
}

/** A pax header for the record that follows. Its line starts with its own length, which here has two digits. */
export function paxRecord(key: string, value: string): Buffer {
  const line = ` ${key}=${value}\n`;
  return record('PaxHeader', 'x', MODES.file, Buffer.from(`${line.length + 2}${line}`));
}

/** libdeflate makes it 4% smaller than zlib does. */
export function gzip(records: readonly Buffer[]): Buffer {
  return execFileSync('libdeflate-gzip', ['-12'], { input: Buffer.concat(records) });
}

export function installedSize(entries: readonly Entry[]): number {
  return entries.reduce((sum, { content }) => sum + content.length, 0);
}

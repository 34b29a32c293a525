import type * as ChildProcess from 'node:child_process';
import type * as Fs from 'node:fs';
import type * as Os from 'node:os';
import type * as Util from 'node:util';
import { messageOf } from '../errors';
import { ENDING_SIGNALS, type ExecResult, fileError, type Host, type Signals, searchPath } from './host';

const CHUNK = 65536;

function deferSignals(): Signals {
  let arrived = false;
  const note = (): void => {
    arrived = true;
  };
  for (const name of Object.keys(ENDING_SIGNALS)) process.on(name, note);
  return {
    // The first turn may already be past the phase that reads signals.
    arrived: () => new Promise((resolve) => setImmediate(() => setImmediate(() => resolve(arrived)))),
    release() {
      for (const name of Object.keys(ENDING_SIGNALS)) process.off(name, note);
    },
  };
}

/** Modules load inside the function, so that QuickJS can evaluate the same bundle. */
export function nodeHost(): Host {
  const fs: typeof Fs = require('node:fs');
  const os: typeof Os = require('node:os');
  const util: typeof Util = require('node:util');
  const { spawnSync }: typeof ChildProcess = require('node:child_process');

  function attempt<T>(verb: string, path: string, action: () => T, harmless: readonly string[] = []): T | undefined {
    try {
      return action();
    } catch (error) {
      const { code, errno } = error as NodeJS.ErrnoException;
      if (harmless.includes(code ?? '')) return undefined;
      const cause = util.getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error);
      throw fileError(verb, path, cause);
    }
  }

  function readUpTo(path: string, limit: number): Buffer {
    const file = fs.openSync(path, 'r');
    try {
      const chunks: Buffer[] = [];
      for (let left = limit; left > 0; ) {
        const chunk = Buffer.alloc(Math.min(left, CHUNK));
        const count = fs.readSync(file, chunk);
        if (count === 0) break;
        chunks.push(chunk.subarray(0, count));
        left -= count;
      }
      return Buffer.concat(chunks);
    } finally {
      fs.closeSync(file);
    }
  }

  function exec([program = '', ...args]: readonly string[], input = ''): ExecResult {
    const env = { ...process.env, PATH: searchPath(process.env.PATH), LC_ALL: 'C' };
    const result = spawnSync(program, args, { input, env, encoding: 'utf8', maxBuffer: 2 ** 28 });
    const status = result.status ?? (result.signal ? 128 + os.constants.signals[result.signal] : 127);
    return { status, stdout: result.stdout ?? '', stderr: result.stderr ?? '' };
  }

  // A reader that leaves early, such as `head`, is no failure.
  process.stdout.on('error', () => {});
  const script = fs.realpathSync(process.argv[1] ?? '.');
  const missing = ['ENOENT', 'ESRCH'];
  return {
    runtime: 'node',
    args: process.argv.slice(2),
    home: script.slice(0, script.lastIndexOf('/')),
    pid: process.pid,
    env: (name) => process.env[name],
    out: (text) => process.stdout.write(text),
    err: (text) => process.stderr.write(text),
    setExitStatus: (status) => {
      process.exitCode = status;
    },
    exec,
    start(argv, input) {
      // Node cannot wait for a running child without its event loop.
      const result = exec(argv, input);
      return () => result;
    },
    *lines(argv, input) {
      const result = exec(argv, input);
      for (const [line] of result.stdout.matchAll(/^.+/gm)) yield line;
      return result;
    },
    readBytes: (path, limit = Infinity) => attempt('read', path, () => readUpTo(path, limit), missing),
    readText: (path) => attempt('read', path, () => fs.readFileSync(path, 'utf8'), missing),
    exists: (path) => fs.existsSync(path),
    readLink: (path) => attempt('read', path, () => fs.readlinkSync(path), [...missing, 'EACCES', 'EINVAL']),
    list: (path) => attempt('read', path, () => fs.readdirSync(path), missing) ?? [],
    writeFile: (path, data, isPrivate) =>
      attempt('write', path, () => fs.writeFileSync(path, data, { mode: isPrivate ? 0o600 : 0o666 })),
    rename: (from, to) => attempt('write', to, () => fs.renameSync(from, to)),
    remove: (path) =>
      attempt('remove', path, () => (fs.lstatSync(path).isDirectory() ? fs.rmdirSync : fs.unlinkSync)(path), missing),
    makeDirectory: (path) => attempt('create', path, () => fs.mkdirSync(path, { recursive: true })),
    sleep: (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds),
    deferSignals,
  };
}

import type { MapceError } from '../errors';
import { ENDING_SIGNALS, type ExecResult, fileError, type Host, type Signals, searchPath } from './host';
import type { Os, Std, StdFile } from './quickjs-api';

declare const std: Std;
declare const os: Os;
declare const scriptArgs: readonly string[];

const CHUNK = 65536;

function failure(verb: string, path: string, errno: number): MapceError {
  return fileError(verb, path, std.strerror(Math.abs(errno)).toLowerCase());
}

function check(verb: string, path: string, result: number, harmless = 0): void {
  if (result !== 0 && Math.abs(result) !== harmless) throw failure(verb, path, result);
}

function read<T>(path: string, reader: (file: StdFile) => T): T | undefined {
  const error = { errno: 0 };
  const file = std.open(path, 'rb', error);
  if (!file) {
    check('read', path, error.errno, std.Error.ENOENT);
    return undefined;
  }
  try {
    const content = reader(file);
    // stdio hides the cause; a plain read reports it.
    if (file.error()) check('read', path, Math.min(0, os.read(file.fileno(), new ArrayBuffer(1), 0, 1)));
    return content;
  } finally {
    file.close();
  }
}

function readUpTo(file: StdFile, limit: number): Uint8Array {
  let bytes = new Uint8Array(Math.min(limit, CHUNK));
  for (let size = 0; ; ) {
    size += file.read(bytes.buffer, size, bytes.length - size);
    if (size < bytes.length || size === limit) return bytes.subarray(0, size);
    const larger = new Uint8Array(Math.min(limit, size * 2));
    larger.set(bytes);
    bytes = larger;
  }
}

function writeFile(path: string, data: string | Uint8Array, isPrivate?: boolean): void {
  if (isPrivate) os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600));
  const error = { errno: 0 };
  const file = std.open(path, 'wb', error);
  if (!file) throw failure('write', path, error.errno);
  if (typeof data === 'string') file.puts(data);
  else file.write(data.buffer, data.byteOffset, data.length);
  const short = file.error();
  check('write', path, file.close() || (short ? std.Error.ENOSPC : 0));
}

function temporary(content: string): StdFile {
  const error = { errno: 0 };
  const file = std.tmpfile(error);
  if (!file) throw failure('write to', '/tmp', error.errno);
  file.puts(content);
  file.flush();
  if (file.error()) throw failure('write to', '/tmp', std.Error.ENOSPC);
  file.seek(0, std.SEEK_SET);
  return file;
}

function drain(file: StdFile): string {
  const text = file.readAsString();
  file.close();
  return text;
}

interface Child {
  readonly stdout: StdFile;
  /** Call it once `stdout` is closed. */
  wait(): Omit<ExecResult, 'stdout'>;
}

/** Only standard output is a pipe: with no way to poll while blocking, a second pipe could deadlock. */
function spawn(argv: readonly string[], input = ''): Child {
  const stdin = temporary(input);
  const stderr = temporary('');
  const [reader, writer] = os.pipe();
  const pid = os.exec(argv, { block: false, stdin: stdin.fileno(), stdout: writer, stderr: stderr.fileno() });
  os.close(writer);
  stdin.close();
  return {
    stdout: std.fdopen(reader, 'r'),
    wait() {
      const [, wait] = os.waitpid(pid, 0);
      stderr.seek(0, std.SEEK_SET);
      return { status: wait & 0x7f ? 128 + (wait & 0x7f) : wait >> 8, stderr: drain(stderr) };
    },
  };
}

function start(argv: readonly string[], input?: string): () => ExecResult {
  const { stdout, wait } = spawn(argv, input);
  return () => ({ stdout: drain(stdout), ...wait() });
}

function* lines(argv: readonly string[], input?: string): ReturnType<Host['lines']> {
  const { stdout, wait } = spawn(argv, input);
  let result: ReturnType<Child['wait']>;
  try {
    for (let line = stdout.getline(); line !== null; line = stdout.getline()) if (line) yield line;
  } finally {
    // A program that has more to say ends at its next write.
    stdout.close();
    result = wait();
  }
  return result;
}

function makeDirectory(path: string): void {
  if (os.mkdir(path) === -std.Error.ENOENT) makeDirectory(path.slice(0, path.lastIndexOf('/')));
  check('create', path, os.mkdir(path), std.Error.EEXIST);
}

function print(file: StdFile, text: string): void {
  file.puts(text);
  file.flush();
}

function deferSignals(): Signals {
  let arrived = false;
  const note = (): void => {
    arrived = true;
  };
  for (const number of Object.values(ENDING_SIGNALS)) os.signal(number, note);
  return {
    arrived: () => new Promise((resolve) => os.setTimeout(() => resolve(arrived), 0)),
    release() {
      for (const number of Object.values(ENDING_SIGNALS)) os.signal(number, null);
    },
  };
}

export function quickjsHost(): Host {
  std.setenv('PATH', searchPath(std.getenv('PATH')));
  std.setenv('LC_ALL', 'C');
  const [script] = os.realpath(scriptArgs[0] ?? '.');
  return {
    runtime: 'quickjs',
    args: scriptArgs.slice(1),
    home: script.slice(0, script.lastIndexOf('/')),
    pid: os.getpid(),
    env: (name) => std.getenv(name),
    out: (text) => print(std.out, text),
    err: (text) => print(std.err, text),
    setExitStatus: (status) => std.exit(status),
    exec: (argv, input) => start(argv, input)(),
    start,
    lines,
    readBytes: (path, limit = Infinity) => read(path, (file) => readUpTo(file, limit)),
    readText: (path) => read(path, (file) => file.readAsString()),
    exists: (path) => os.realpath(path)[1] === 0,
    readLink: (path) => os.readlink(path)[0] || undefined,
    list: (path) => {
      const [names, errno] = os.readdir(path);
      check('read', path, errno, std.Error.ENOENT);
      return names.filter((name) => name !== '.' && name !== '..');
    },
    writeFile,
    rename: (from, to) => check('write', to, os.rename(from, to)),
    remove: (path) => check('remove', path, os.remove(path), std.Error.ENOENT),
    makeDirectory,
    sleep: (milliseconds) => os.sleep(milliseconds),
    deferSignals,
  };
}

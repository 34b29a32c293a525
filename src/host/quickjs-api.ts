/** The part of QuickJS's `std` and `os` modules that mapce uses. `qjs --std` makes both global. */

export interface StdFile {
  close(): number;
  error(): boolean;
  fileno(): number;
  flush(): void;
  /** Null at the end. */
  getline(): string | null;
  puts(text: string): void;
  readAsString(): string;
  seek(offset: number, whence: number): number;
  read(buffer: ArrayBufferLike, position: number, length: number): number;
  write(buffer: ArrayBufferLike, position: number, length: number): number;
}

export interface Std {
  readonly out: StdFile;
  readonly err: StdFile;
  readonly SEEK_SET: number;
  readonly Error: Readonly<Record<'ENOENT' | 'EEXIST' | 'EIO' | 'ENOSPC', number>>;
  exit(status: number): never;
  getenv(name: string): string | undefined;
  setenv(name: string, value: string): void;
  strerror(errno: number): string;
  open(path: string, mode: string, error: { errno: number }): StdFile | null;
  fdopen(fd: number, mode: string): StdFile;
  tmpfile(error: { errno: number }): StdFile | null;
}

/** Calls that return a bare number return 0 or a negative errno. */
export interface Os {
  readonly O_WRONLY: number;
  readonly O_CREAT: number;
  open(path: string, flags: number, mode: number): number;
  exec(argv: readonly string[], options: { block: false; stdin: number; stdout: number; stderr: number }): number;
  waitpid(pid: number, options: number): [pid: number, status: number];
  pipe(): [read: number, write: number];
  close(fd: number): number;
  read(fd: number, buffer: ArrayBufferLike, position: number, length: number): number;
  getpid(): number;
  mkdir(path: string): number;
  readdir(path: string): [names: string[], errno: number];
  readlink(path: string): [target: string, errno: number];
  realpath(path: string): [path: string, errno: number];
  remove(path: string): number;
  rename(from: string, to: string): number;
  sleep(milliseconds: number): number;
  setTimeout(action: () => void, milliseconds: number): unknown;
  /** Null restores the default action. */
  signal(number: number, handler: (() => void) | null): void;
}

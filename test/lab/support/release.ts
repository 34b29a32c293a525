/** The last release, built from this repository's history. */
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './lab';

export const RELEASE = 'f881ae1';

const git = ['-c', `safe.directory=${ROOT}`, '-C', ROOT];

/** A tarball and a shallow clone do not. */
export function historyHasRelease() {
  return spawnSync('git', [...git, 'cat-file', '-e', `${RELEASE}^{commit}`]).status === 0;
}

/** Returns the path of its command. */
export function buildRelease(parent: string) {
  const directory = join(parent, 'release');
  mkdirSync(directory);
  const input = execFileSync('git', [...git, 'archive', RELEASE], { maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-xC', directory], { input });
  symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'));
  // The modules count as up to date, or make would install them anew through the link.
  execFileSync(
    'make',
    ['-sC', directory, '--old-file=node_modules/.package-lock.json', 'dist/mapce', 'dist/datapath.bpfel.o'],
    {
      env: { ...process.env, MAKEFLAGS: undefined },
    },
  );
  return join(directory, 'dist/mapce');
}

/** The packages of the last release, built from the repository's history. */
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../lab/support/lab';
import type { Manager } from './openwrt';

const RELEASE = 'f881ae1';
const CHECKOUT = join(ROOT, 'build', `release-${RELEASE}`);

const BUILD = `mkdir -p "$1"; git -c safe.directory="$PWD" archive ${RELEASE} | tar -xC "$1"
  ln -sfn "$PWD/node_modules" "$1/node_modules"
  make -C "$1" --assume-old=node_modules/.package-lock.json package`;

export function releasedPackage(manager: Manager) {
  const dist = join(CHECKOUT, 'dist');
  const pattern = manager === 'apk' ? /^mapce-\d.*apk$/ : /^mapce_.*ipk$/;
  const find = () => existsSync(dist) && readdirSync(dist).find((name) => pattern.test(name));
  if (!find()) execFileSync('sh', ['-ec', BUILD, 'sh', CHECKOUT], { cwd: ROOT, stdio: 'pipe' });
  return join(dist, find() as string);
}

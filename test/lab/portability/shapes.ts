/** The verifier prunes by configuration, so each shape of line is a program of its own. */
import { chmodSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { type Lab, MODES, subscriber } from '../support/lab';

const SHAPES = {
  'shared address': (rule) => `--wan wan0 --rule ${rule} --reserve 13520`,
  'WAN without Ethernet': (rule) => `--wan raw0 --rule ${rule}`,
  'flow cache': (rule) => `--wan wan0 --rule ${rule} --reserve 13520 --offload lan0`,
  'IPv4 prefix': (rule) => `--wan wan0 --rule ${rule.replace('ealen=16', 'ealen=4')}`,
};

/** Makes the router keep a copy of the configured object that it hands to bpftool. */
function keepLoadedObject(lab: Lab) {
  const copy = join(lab.directory, 'loaded.o');
  const bpftool = lab.ce.run('command -v bpftool').trim();
  chmodSync(lab.write('bpftool', `#!/bin/sh\n[ "$2" != loadall ] || cp "$3" ${copy}\nexec ${bpftool} "$@"\n`), 0o755);
  lab.ce.env.PATH = `${lab.directory}:${lab.ce.env.PATH}`;
  return copy;
}

/** The path of the configured object for each mechanism and shape, with mesh on. */
export function* configuredObjects(lab: Lab) {
  const loaded = keepLoadedObject(lab);
  lab.ce.run('ip tuntap add raw0 mode tun; ip link set raw0 up; ip -6 route add default dev raw0 metric 2000');
  for (const { mode, prefix, rule } of MODES.map((mode) => subscriber(mode))) {
    for (const [shape, flags] of Object.entries(SHAPES)) {
      if (mode === 'lw4o6' && shape === 'IPv4 prefix') continue;
      lab.ce.mapce('up', '--prefix', prefix, ...flags(`${rule},fmr`).split(' '));
      const name = `${mode}, ${shape}`;
      const path = join(lab.directory, `${name.replace(/\W+/g, '-')}.o`);
      renameSync(loaded, path);
      yield { name, path };
    }
  }
}

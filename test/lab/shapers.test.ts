/** The WAN's qdisc beside shapers that are only installed. test/openwrt/ runs the real ones. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ON_NODE, openLine, pings, subscriber } from './support/lab';

const line = subscriber('map-t');
const [QOSIFY, SQM] = ['/etc/init.d/qosify', '/usr/lib/sqm/functions.sh'];

test("the WAN's qdisc suits the installed shapers, and another program's filters stay", async (t) => {
  const { ce, lan, directory } = await openLine(t, line);
  const hook = () => /^qdisc (\w+)/.exec(ce.run('tc qdisc show dev wan0 ingress'))?.[1];
  /** The files exist for this command alone, in the mount namespace that `ip netns exec` makes. */
  const upBeside = (...files: string[]) => {
    ce.command = ['sh', '-ec', `${overlays(directory, files)}; exec "$@"`, '-', ...ON_NODE];
    ce.up(line);
    assert.equal(ce.status().state, 'up');
    assert.ok(pings(lan));
    return hook();
  };

  assert.equal(upBeside(SQM), 'ingress');
  assert.equal(upBeside(QOSIFY), 'clsact');
  assert.equal(upBeside(QOSIFY, SQM), undefined);
  assert.equal(upBeside(), 'ingress');

  ce.run('tc filter add dev wan0 ingress pref 10 protocol ip u32 match u32 0 0 flowid 1:1');
  assert.equal(upBeside(QOSIFY), 'ingress');
  ce.run('tc filter delete dev wan0 ingress pref 10');
  assert.equal(upBeside(QOSIFY), 'clsact');
  ce.mapce('down');
  assert.equal(hook(), undefined);

  upBeside(QOSIFY);
  ce.run('tc filter add dev wan0 egress protocol ip u32 match u32 0 0 flowid 1:1');
  assert.equal(upBeside(), 'clsact');
  ce.mapce('down');
  assert.match(ce.run('tc filter show dev wan0 egress'), /u32/);
});

function overlays(directory: string, files: string[]) {
  const layer = `${directory}/layer`;
  const creations = files.map((file) => `install -D /dev/null ${layer}${file}`);
  const mounts = ['/etc', '/usr/lib'].map(
    (at) => `mkdir -p ${layer}${at}; mount -t overlay -o lowerdir=${layer}${at}:${at} overlay ${at}`,
  );
  return [`mkdir -p ${layer}; mount -t tmpfs tmpfs ${layer}`, ...creations, ...mounts].join('; ');
}

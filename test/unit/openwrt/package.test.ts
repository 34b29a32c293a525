/** The packages, read back with GNU tar. test/openwrt/ installs them with opkg and apk. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildApk } from '../../../scripts/package/apk';
import { readTree } from '../../../scripts/package/archive';
import { readDefinition } from '../../../scripts/package/definition';
import { buildIpk } from '../../../scripts/package/ipk';
import { METHODS } from '../../../src/openwrt/rpcd/methods';

const TREE = 'build/root/mapce';
const definition = readDefinition('mapce');
const [ipk, apk] = [`mapce_${definition.version}_all.ipk`, `mapce-${definition.version}.apk`].map((name) =>
  readFileSync(`dist/${name}`),
);

const tar = (input: Buffer, ...args: string[]) => execFileSync('tar', ['-z', '--warning=none', ...args], { input });
const member = (archive: Buffer, name: string) => tar(archive, '-xO', name);
const [control, data] = ['./control.tar.gz', './data.tar.gz'].map((name) => member(ipk, name));

function scratch(t) {
  const directory = mkdtempSync(join(tmpdir(), 'mapce-package-'));
  t.after(() => rmSync(directory, { recursive: true }));
  return directory;
}

test('each is at most 200 KB', () => {
  for (const { length } of [ipk, apk]) assert.ok(length <= 200_000, `${length} bytes`);
});

test('a tree with other times, modes and place gives the same bytes', (t) => {
  const copy = scratch(t);
  cpSync(TREE, copy, { recursive: true, verbatimSymlinks: true });
  chmodSync(join(copy, 'etc/config/mapce'), 0o600);
  assert.ok(buildIpk(definition, readTree(copy)).equals(ipk));
  assert.ok(buildApk(definition, readTree(copy)).equals(apk));
});

test('both hold the bundle, the object in both byte orders, and the glue, owned by root', () => {
  for (const [archive, top] of [
    [data, './'],
    [apk, ''],
  ] as const) {
    assert.ok(member(archive, `${top}usr/lib/mapce/mapce`).equals(readFileSync('dist/mapce-router')));
    const byteOrders = ['el', 'eb'].map((order) => member(archive, `${top}usr/lib/mapce/datapath.bpf${order}.o`)[5]);
    assert.deepEqual(byteOrders, [1, 2]);
    const listing = `${tar(archive, '-tv', '--numeric-owner')}`;
    assert.doesNotMatch(listing, /^\S+ (?!0\/0 )|proto\/map\.sh/m);
    for (const path of ['usr/sbin/mapce', 'etc/init.d/mapce', 'lib/netifd/proto/mapce.sh', 'usr/libexec/rpcd/mapce']) {
      assert.match(listing, new RegExp(`^-rwxr-xr-x .* ${top}${path}$`, 'm'));
    }
  }
});

test('both declare their runtime, the tools, the conflict and the configuration', () => {
  const [ipkInfo, apkInfo] = [`${member(control, './control')}`, `${member(apk, '.PKGINFO')}`];
  assert.match(ipkInfo, /^Depends: node \| quickjs, ip, .*\nConflicts: map\n.*^Architecture: all$/ms);
  assert.match(apkInfo, /^arch = noarch$.*^depend = quickjs$.*^depend = !map$/ms);
  for (const name of ['tc', 'bpftool-minimal', 'conntrack', 'kmod-veth', 'kmod-sched-bpf', 'firewall4']) {
    assert.ok(ipkInfo.includes(`, ${name},`) && apkInfo.includes(`depend = ${name}\n`), name);
  }
  assert.equal(`${member(control, './conffiles')}`, '/etc/config/mapce\n');
  const sum = createHash('sha256').update(readFileSync('files/etc/config/mapce')).digest('hex');
  assert.equal(`${member(apk, 'lib/apk/packages/mapce.conffiles_static')}`, `/etc/config/mapce ${sum}\n`);
});

test('every script parses', () => {
  const glue = readTree('files').filter(({ path }) => !/json$|config|keep\.d/.test(path));
  for (const input of [
    ...glue.map(({ content }) => content),
    definition.postinst,
    definition.prerm,
    definition.postrm,
  ]) {
    execFileSync('sh', ['-n'], { input });
  }
});

test('the launcher picks QuickJS, else Node, else says what to install', (t) => {
  const bin = scratch(t);
  const launcher = readFileSync('files/usr/sbin/mapce', 'utf8').replaceAll('/usr/bin', bin);
  const launch = () => `${execFileSync('sh', ['-c', launcher, 'mapce', 'a b'], { stdio: 'pipe' })}`;
  assert.throws(launch, /install the package quickjs, or else node/);
  for (const [runtime, expected] of [
    ['node', 'node|/usr/lib/mapce/mapce|a b|'],
    ['qjs', 'qjs|--std|/usr/lib/mapce/mapce|a b|'],
  ]) {
    writeFileSync(join(bin, runtime), `#!/bin/sh\nprintf '%s|' ${runtime} "$@"`, { mode: 0o755 });
    assert.equal(launch(), expected);
  }
});

test('the ACL covers each method, and lets only a writer reload', () => {
  const { read, write } = JSON.parse(readFileSync('files/usr/share/rpcd/acl.d/mapce.json', 'utf8')).mapce;
  assert.deepEqual(write.ubus.mapce, ['reload']);
  const firewall = JSON.parse(readFileSync('src/luci/acl.json', 'utf8'))['luci-app-firewall'];
  assert.deepEqual(firewall, { write: { ubus: { mapce: ['add_forward'] } } });
  assert.deepEqual([...read.ubus.mapce, 'reload', 'add_forward'], Object.keys(METHODS));
});

/** mapce as users get it: installed by npm, away from the checkout. */
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { Kea } from './support/kea';
import { Lab, pings, ROOT, requireTools, startRelay, subscriber } from './support/lab';

const home = mkdtempSync(join(tmpdir(), 'mapce-install-'));
const fromTarball = join(home, 'tarball');
const installed = join(fromTarball, 'lib/node_modules/mapce');
let tarball: string;

/** With no deadline: an install from git compiles everything, which takes as long as the machine makes it. */
function run(cwd: string, [program, ...args]: string[], env = process.env) {
  const { status, stdout, stderr } = spawnSync(program, args, { cwd, env, encoding: 'utf8' });
  assert.equal(status, 0, `${program} ${args.join(' ')}:\n${stdout}${stderr}`);
  return { stdout, stderr };
}

const npm = (cwd: string, ...args: string[]) => run(cwd, ['npm', ...args, '--no-audit', '--no-fund']).stdout;

/** A repository of the files as they are now, committed or not. */
function snapshot() {
  const repository = join(home, 'repository');
  const ignored = readFileSync(join(ROOT, '.gitignore'), 'utf8').split('\n');
  const names = readdirSync(ROOT).filter((name) => name !== '.git' && !ignored.includes(`${name}/`));
  for (const name of names)
    cpSync(join(ROOT, name), join(repository, name), { recursive: true, verbatimSymlinks: true });
  const git = 'git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false';
  run(repository, ['sh', '-ec', `git init -q; git add -A; ${git} commit -q --no-verify -m snapshot`]);
  return repository;
}

before(() => {
  requireTools('npm git groff systemd-analyze');
  const [{ filename }] = JSON.parse(npm(ROOT, 'pack', '--ignore-scripts', '--json', '--pack-destination', home));
  tarball = join(home, filename);
  // Offline, and with no PATH but the one to npm itself: nothing can be fetched, and nothing compiled.
  const cli = run(home, ['sh', '-c', 'command -v npm']).stdout.trim();
  const install = [process.execPath, cli, 'install', '--global', '--offline', '--prefix', fromTarball, tarball];
  run(home, install, { HOME: home, PATH: '/nonexistent' });
});
after(() => rmSync(home, { recursive: true }));

test("the tarball's systemd unit is sound, and its command brings IPv4 up and down", async (t) => {
  const unit = join(installed, 'systemd/mapce@.service');
  assert.doesNotMatch(run(home, ['systemd-analyze', 'verify', '--man=no', unit]).stderr, /mapce/);
  const [, command] = /^ExecStart=(.*)$/m.exec(readFileSync(unit, 'utf8'));

  const lab = new Lab(t);
  const line = subscriber('map-t');
  await Promise.all([Kea.start(lab, { line }), startRelay(lab, line), lab.serve()]);
  const service = lab.ce.start(`cd /; PATH=${fromTarball}/bin:$PATH; exec ${command.replace('%i', 'wan0')}`);
  await service.prints(/is up/);
  assert.equal((await lab.lan.probe.whoami('tcp')).address, line.ipv4);
  assert.equal(await service.stop(), 0);
  assert.ok(!pings(lab.lan));
});

test("the tarball's manual page renders", () => {
  const { stdout, stderr } = run(installed, ['groff', '-man', '-ww', '-Tascii', '-P-cbou', 'dist/mapce.8']);
  assert.equal(stderr, '');
  assert.match(stdout, /^EXIT STATUS$/m);
  assert.match(stdout, /--reserve PORTS +Keep ports/);
});

test("the library's documented example passes the type checker and prints what it says, by import and by require", () => {
  const project = join(home, 'project');
  mkdirSync(project);
  npm(project, 'install', '--offline', '--prefix', project, tarball);
  const [, example] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/api.md'), 'utf8'));
  const expected = [...example.matchAll(/; \/\/ (.*)/g)].map(([, output]) => `${output}\n`).join('');
  const misuse = '// @ts-expect-error\nif (ipv4 === psid) throw new Error();\n';
  for (const name of ['example.mts', 'example.cts']) writeFileSync(join(project, name), example + misuse);
  run(project, [join(ROOT, 'node_modules/.bin/tsc'), '--strict', '--module', 'node16', 'example.mts', 'example.cts']);
  for (const name of ['example.mjs', 'example.cjs'])
    assert.equal(run(project, [process.execPath, name]).stdout, expected);
});

test('installed from a git URL, it carries traffic', async (t) => {
  const prefix = join(home, 'git');
  const repository = snapshot();
  npm(home, 'install', '--global', '--prefer-offline', '--prefix', prefix, `git+file://${repository}`);
  rmSync(repository, { recursive: true });
  assert.ok(existsSync(join(prefix, 'lib/node_modules/mapce/dist/datapath.bpfeb.o')));

  const lab = new Lab(t);
  const line = subscriber('map-e');
  await Promise.all([startRelay(lab, line), lab.serve()]);
  lab.ce.command = [join(prefix, 'bin/mapce')];
  lab.ce.up(line);
  assert.equal((await lab.lan.probe.whoami('tcp')).address, line.ipv4);
});

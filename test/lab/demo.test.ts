import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, until } from './support/lab';
import { Job } from './support/machine';

const ip = (...args: string[]) => execFileSync('ip', args, { encoding: 'utf8' });

/** In a process group of its own, as under a shell, and with its own temporary directory to find its lab by. */
function startDemo(t, mode: string) {
  const TMPDIR = mkdtempSync(join(tmpdir(), 'mapce-demo-'));
  const options = { cwd: ROOT, detached: true, env: { ...process.env, TMPDIR } };
  const job = new Job(spawn(process.execPath, ['--import', 'tsx', 'test/lab/demo.ts', mode], options));
  t.after(async () => {
    await job.stop();
    rmSync(TMPDIR, { recursive: true });
  });
  const labs = () => readdirSync(TMPDIR).filter((name) => name.startsWith('mapce-lab-'));
  return { job, labs };
}

const namespacesOf = (lab: string) => ip('netns', 'list').match(new RegExp(`^mapce-${lab.slice(-6)}-\\S+`, 'gm')) ?? [];

test('the demo shows the lease, a ping, a download and a renumbering, and leaves nothing', async (t) => {
  const before = ip('-brief', 'address');
  const { job, labs } = startDemo(t, 'map-t');
  const lab = await until('the lab', () => labs()[0]);
  assert.equal(await job.exited, 0, job.output);
  const story = [
    /leased 2001:db8:12:3400::\/56/,
    /1232-1235/,
    /saw 192.0.2.18, echo/,
    /saw 192.0.2.18, port/,
    /saw 192.0.2.77, port/,
  ];
  for (const line of story) assert.match(job.output, line);
  assert.deepEqual([labs(), namespacesOf(lab), ip('-brief', 'address')], [[], [], before]);
});

for (const mode of ['dslite', '464xlat']) {
  test(`the demo finds and shows ${mode}`, async (t) => {
    const { job } = startDemo(t, mode);
    assert.equal(await job.exited, 0, job.output);
    assert.match(
      job.output,
      new RegExp(`${mode} is up.*forwards cannot work.*${mode} is up.*saw 203.0.113.1, port`, 's'),
    );
  });
}

test('Ctrl-C ends the demo, its processes and its namespaces', async (t) => {
  const { job, labs } = startDemo(t, 'lw4o6');
  await job.prints(/mapce run/);
  const [lab] = labs();
  const pids = namespacesOf(lab).flatMap((namespace) => ip('netns', 'pids', namespace).match(/\d+/g) ?? []);
  assert.ok(pids.length >= 3);
  process.kill(-job.child.pid, 'SIGINT');
  assert.equal(await job.exited, 130, job.output);
  assert.deepEqual([labs(), namespacesOf(lab)], [[], []]);
  await until('its processes to end', () => !pids.some((pid) => existsSync(`/proc/${pid}/ns/net`)));
});

test('the demo refuses an unknown mode', async (t) => {
  const { job } = startDemo(t, 'map-x');
  assert.deepEqual([await job.exited, job.output], [2, 'MODE must be one of map-t, map-e, lw4o6, dslite, 464xlat.\n']);
});

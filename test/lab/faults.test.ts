import assert from 'node:assert/strict';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { peerName } from '../../src/plan/names';
import { assertCarries, assertFrom, assertOnlyFrom, snapshot } from './support/checks';
import { Lab, ON_NODE, ON_QUICKJS, openLine, startRelay, subscriber, until, wholeAddress } from './support/lab';

const [line, next] = [subscriber('map-t'), subscriber('map-e', 19, 7)];
const upCommand = ({ prefix, rule }, runtime = ON_NODE) =>
  `${runtime.join(' ')} up --wan wan0 --prefix ${prefix} --rule ${rule}`;

test('faults on a running line', async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce } = lab;
  const directory = ce.env.MAPCE_RUN_DIR;

  await t.test('whatever is removed comes back, and meanwhile nothing leaves with a wrong source', async () => {
    const masquerade = `nft 'table ip firewall { chain out { type nat hook postrouting priority srcnat; masquerade; }; }'`;
    const damages = [
      `nft flush ruleset; ${masquerade}`,
      'nft flush chain ip mapce-ce postrouting',
      'nft delete table ip firewall; nft flush table ip mapce-ce',
      `tc qdisc delete dev ${peerName(0)} clsact`,
      'ip address flush dev map-ce',
      'ip link set map-ce down',
      'ip link delete map-ce',
    ];
    for (const [round, damage] of damages.entries()) {
      ce.run(damage);
      // This flow begins during the fault, and must not stay stuck with the translation that it got then.
      const flow = { localPort: 40000 + round };
      await lan.probe.whoami('udp', { ...flow, wait: 30 });
      assert.match(ce.up(line), /is up/, damage);
      assertFrom(line, await lan.probe.whoami('udp', flow));
    }
    assertOnlyFrom(lab, line);
  });

  await t.test('a damaged state file is reported, costs no packet, and is written anew', async () => {
    const stream = await lan.probe.startStream();
    for (const content of ['', '{"version":1,"name":', '{"version":1,"name":7}']) {
      writeFileSync(`${directory}/ce.line.json`, content);
      assert.match(ce.status().problem.message, /ce\.line\.json is damaged/);
      assert.match(ce.attempt(upCommand(line)).stderr, /was damaged, and is written anew/);
    }
    assert.equal(ce.status().state, 'up');
    assert.equal((await lan.probe.stopStream(stream)).lost, 0);
  });

  for (const runtime of [ON_NODE, ON_QUICKJS]) {
    await t.test(`a full disk gets a clear error under ${runtime[0].split('/').pop()}, with nothing lost`, async () => {
      const before = snapshot(ce);
      for (const room of [0, 8]) {
        const { status, stdout, stderr } = ce.attempt(`mkdir -p ${directory}.full; cd ${directory}.full
          mount -t tmpfs -o size=64k none $PWD; cd $PWD; cp ${directory}/*.json .
          head -c $((56 - ${room}))k /dev/zero >filler
          MAPCE_RUN_DIR=$PWD ${upCommand(next, runtime)} || { cmp ce.line.json ${directory}/ce.line.json; ls; exit 3; }`);
        assert.match(stderr, /^mapce: cannot write \S+: no space left on device/);
        assert.deepEqual([status, stdout], [3, 'borrowed.json\nce.line.json\nfiller\nlock\n']);
        assert.equal(snapshot(ce), before);
      }
    });
  }

  await t.test('a missing tool is named with its package, and nothing changes', () => {
    const before = snapshot(ce);
    for (const tool of ['nft', 'tc', 'bpftool', 'conntrack']) {
      // Only this command's own mount namespace loses the tool.
      const { status, stderr } = ce.attempt(`file=$(readlink -f $(command -v ${tool})); all=${lab.directory}/all
        mkdir -p $all; mount --bind \${file%/*} $all; mount -t tmpfs none \${file%/*}; ln -s $all/* \${file%/*}; rm $file
        ${upCommand(next)}`);
      assert.match(stderr, new RegExp(`^mapce: ${tool} is not installed; install \\w+`));
      assert.equal(status, 1);
    }
    assert.equal(snapshot(ce), before);
  });

  await t.test('concurrent runs take turns, and a dead one does not block', async () => {
    await startRelay(lab, next);
    writeFileSync(`${directory}/lock/${process.pid}-1`, '');
    const runs = [line, next, line, next].map((each, at) => ce.start(upCommand(each, at < 2 ? ON_NODE : ON_QUICKJS)));
    assert.deepEqual(await Promise.all(runs.map(({ exited }) => exited)), [0, 0, 0, 0]);
    const { state, ipv4 } = ce.status();
    assert.equal(state, 'up');
    await assertCarries(lan, ipv4 === line.ipv4 ? line : next);
    await until('an empty lock', () => ce.run(`ls ${directory}/lock`) === '');
  });

  await t.test('down needs no state', () => {
    ce.run(`rm -r ${directory}`);
    ce.mapce('down');
    assert.doesNotMatch(ce.run('ip link; nft list tables; ip route; tc filter show dev wan0 ingress'), /map-|173|bpf/);
  });
});

test('a kernel that lacks a feature', async (t) => {
  const lab = new Lab(t);
  const untouched = snapshot(lab.ce);
  /** Runs `up` with a `tool` that answers as such a kernel makes it, whenever its arguments or input name `feature`. */
  function upWithout(tool: string, feature: string, answer: string, subscription = line) {
    mkdirSync(`${lab.directory}/${feature}`);
    const script = `#!/bin/sh\nPATH=\${PATH#*:}; input=$(cat)
      case "$* $input" in *"${feature}"*) echo "${answer}" >&2; exit 1;; esac; echo "$input" | ${tool} "$@"`;
    chmodSync(lab.write(`${feature}/${tool}`, script), 0o755);
    return lab.ce.attempt(`PATH="${lab.directory}/${feature}:$PATH" ${upCommand(subscription)}`);
  }

  const features = [
    ['ip', 'veth', 'Error: Unknown device type.', /needs veth devices \(kmod-veth/],
    ['tc', 'clsact', 'Error: Specified qdisc kind is unknown.', /needs the ingress and clsact qdiscs/],
    ['bpftool', 'loadall', 'Error: failed to load object file', /needs Linux 6.6 or later/],
    ['nft', 'snat', 'Error: Could not process rule: No such file or directory', /needs NAT for nftables/],
  ] as const;
  for (const [tool, feature, answer, remedy] of features) {
    await t.test(`without ${feature}, up names the remedy and leaves nothing behind`, () => {
      assert.match(upWithout(tool, feature, answer).stderr, remedy);
      assert.equal(snapshot(lab.ce), untouched);
    });
  }

  await t.test('without per-flow timeouts, IPv4 comes up with a warning', async () => {
    await Promise.all([lab.serve(), startRelay(lab, line)]);
    const answer = 'Error: Could not process rule: No such file or directory\n  ct timeout udp-flows {';
    assert.match(upWithout('nft', 'ct timeout', answer).stderr, /warning: this kernel has no per-flow timeouts/);
    await assertCarries(lab.lan, line);
    assert.match(lab.ce.up(line), /is unchanged/);
  });

  await t.test('without nft_socket, a whole address comes up with a warning', () => {
    const whole = wholeAddress('map-t');
    const answer =
      'Error: Could not process rule: No such file or directory\n  ip daddr 192.0.2.18 socket transparent 0';
    assert.match(upWithout('nft', 'socket transparent', answer, whole).stderr, /warning: this kernel lacks nft_socket/);
    assert.match(lab.ce.up(whole), /is unchanged/);
  });
});

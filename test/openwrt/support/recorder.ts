/** Listens in on mapce's calls of ubus and uci, through wrappers at the front of its PATH. */
import { readdirSync, readFileSync } from 'node:fs';
import { readVariables } from '../../../src/openwrt/odhcp6c/lease';
import { keyOf, type Run } from '../../lab/support/replay';
import type { OpenWrt } from './openwrt';

/** All of these calls happen under mapce's lock, so counting the earlier ones gives their order. */
const WRAPPER = `#!/bin/sh
PATH=\${PATH#*:} call=/tmp/calls/$((1000 + $(ls /tmp/calls | wc -l)))
mkdir $call
echo $PPID >$call/pid
cat /proc/$PPID/cmdline >$call/cmdline
cat /proc/$PPID/environ >$call/environ
printf '%s\\0' "\${0##*/}" "$@" >$call/argv
"\${0##*/}" "$@" >$call/stdout
status=$?
cat $call/stdout
exit $status
`;

export class Recorder {
  private router: OpenWrt;
  private readonly runs: Run[] = [];

  attach(router: OpenWrt) {
    this.router = router;
    for (const tool of ['ubus', 'uci']) router.write(`/wrappers/${tool}`, WRAPPER);
    router.run(`chmod +x /wrappers/*; mkdir /tmp/calls; sed -i '1a PATH=/wrappers:$PATH' /usr/sbin/mapce`);
  }

  /** Files the calls so far under `step`. Of the many passes that hotplug starts, it keeps those that changed something. */
  collect(step: string) {
    const directory = this.router.path('/tmp/calls');
    const runs = new Map<string, Run & { changed?: boolean }>();
    for (const call of readdirSync(directory).sort()) {
      const read = (name: string) => readFileSync(`${directory}/${call}/${name}`, 'utf8');
      const [args, argv, environ] = ['cmdline', 'argv', 'environ'].map((name) => read(name).split('\0').slice(0, -1));
      const value = (name: string) => environ.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
      const env = readVariables('bound', value);
      const run = runs.get(read('pid')) ?? {
        step,
        args: args.slice(args.indexOf('openwrt')),
        env,
        replies: {},
        sent: [],
      };
      runs.set(read('pid'), run);
      if (argv[1] === 'send') run.changed = true;
      else if (read('stdout'))
        run.replies[keyOf(argv)] = argv[0] === 'ubus' ? JSON.parse(read('stdout')) : read('stdout');
      else run.sent.push([keyOf(argv), JSON.parse(argv.at(-1))]);
    }
    this.router.run('rm -rf /tmp/calls/*');
    for (const { changed, ...run } of runs.values()) if (changed || run.args[1] !== 'sync') this.runs.push(run);
  }

  /** One run on each line, with only the replies that differ from the last. */
  lines() {
    const last: Record<string, string> = {};
    return this.runs.map((run) => {
      const fresh = Object.entries(run.replies).filter(([key, reply]) => last[key] !== JSON.stringify(reply));
      for (const [key, reply] of fresh) last[key] = JSON.stringify(reply);
      return JSON.stringify({ ...run, replies: Object.fromEntries(fresh) });
    });
  }
}

/**
 * Usage: cpus.ts ARCHITECTURE. Counts instructions per packet in a guest that may have no Node, into
 * build/bench/cpu-ARCHITECTURE.json. The guest is the router, and the far end of each of its links is a sink.
 */
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, type Path, pathOf, reversed, wanPath } from '../../guests/merged/frames';
import { type Architecture, runInGuest } from '../../guests/qemu';
import { LAN_HOST, ROOT, ROUTER, SERVER, subscriber } from '../../lab/support/lab';
import { MACS } from '../frames';
import { BURST, contextWords, FRAME_SIZE } from '../generator';

const ARCHITECTURE = process.argv[2] as Architecture;
const IS_LITTLE = ARCHITECTURE !== 'mips';
const STAGE = join(ROOT, 'build/bench/cpus');
const [BURSTS, ROUNDS] = [100, 3];
const INDEXES = { lan0: 101, wan0: 102, lansink: 103, wansink: 104 };
/** NAT keeps the first port of the pool, which the programs make the first of the set. */
const [HOST_PORT, SET_PORT] = [1024, 1232];

const SET_UP = `modprobe -qa veth sch_ingress cls_bpf nf_conntrack_netlink nft_chain_nat nft_nat nft_masq nft_ct nft_limit || :
  sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0
  for side in lan wan; do
    [ $side = lan ] && near=${INDEXES.lan0} far=${INDEXES.lansink} || near=${INDEXES.wan0} far=${INDEXES.wansink}
    ip link add \${side}0 index $near address ${MACS.lan0} type veth peer name \${side}sink index $far
    ip link set \${side}0 up; ip link set \${side}sink up
    nft "table netdev sinks { counter $side { }; chain $side {
      type filter hook ingress device \${side}sink priority 0; ether saddr ${MACS.lan0} ether daddr ${MACS.host} counter name $side; drop; }; }"
  done
  ip address add ${ROUTER}/24 dev lan0; ip address add 192.0.2.9/24 dev wan0; ip route add default via fe80::1 dev wan0
  for hop in '${LAN_HOST} dev lan0' '192.0.2.1 dev wan0' 'fe80::1 dev wan0'; do ip neighbour replace $hop lladdr ${MACS.host}; done
  mount -t bpf bpf /sys/fs/bpf; bpftool prog load generator.o /sys/fs/bpf/replay pinmaps /sys/fs/bpf
  uname -r >kernel`;

const NAT = {
  start: `ip route add default via 192.0.2.1; nft 'table ip nat { chain out {
    type nat hook postrouting priority srcnat; oifname wan0 masquerade; }; }'`,
  stop: 'ip route delete default; nft delete table ip nat; ip address flush dev wan0 scope global',
  path: pathOf(['192.0.2.9', SERVER]),
  port: HOST_PORT,
};

function mapce(mode: 'map-t' | 'map-e', flags = '') {
  const line = subscriber(mode);
  const start = `qjs --std dist/mapce up --wan wan0 --prefix ${line.prefix} --rule ${line.rule} ${flags} >/dev/null`;
  return { start, stop: ':', path: wanPath(line), port: SET_PORT };
}

const ROUTERS = {
  nat: NAT,
  'mapce-map-t': mapce('map-t'),
  'mapce-map-e': mapce('map-e'),
  'mapce-map-t-cached': mapce('map-t', '--offload lan0'),
  'mapce-map-e-cached': mapce('map-e', '--offload lan0'),
};

function words(values: number[]) {
  const view = new DataView(new ArrayBuffer(4 * values.length));
  for (const [index, value] of values.entries()) view.setUint32(4 * index, value, IS_LITTLE);
  return new Uint8Array(view.buffer);
}

const files: Record<string, string> = {
  'generator.o': join(ROOT, `build/bench/generator.${IS_LITTLE ? 'bpfel' : 'bpfeb'}.o`),
};

function stage(name: string, content: string | Uint8Array) {
  files[name] = join(STAGE, name);
  writeFileSync(files[name], content);
  return name;
}

function frameOf(path: Path, sourcePort: number, destinationPort: number, macs = MACS.lan0 + MACS.host) {
  const { packet } = build(path, { protocol: 'udp', sourcePort, destinationPort, data: Buffer.alloc(18) }, 0);
  const type = packet[0] >> 4 === 6 ? '86dd' : '0800';
  return Buffer.concat([Buffer.from(`${macs}${type}`.replaceAll(':', ''), 'hex'), packet]);
}

/** Leaves a file `name.out` with the time of each round, and with what has arrived. */
function replay(name: string, frame: Buffer, device: keyof typeof INDEXES, sink: string) {
  const value = Buffer.concat([frame], FRAME_SIZE).join(' ');
  const context = stage(`${name}.context`, words(contextWords(INDEXES[device], 0, 1, 'ingress')));
  const run = `bpftool --json prog run pinned /sys/fs/bpf/replay data_in ${stage(`${name}.frame`, frame)} ctx_in ${context}`;
  return `bpftool map update pinned /sys/fs/bpf/frames key 0 0 0 0 value ${value}
    ${run} repeat 1 >/dev/null; nft reset counter netdev sinks ${sink} >/dev/null
    { ${`${run} repeat ${BURSTS}; `.repeat(ROUNDS)} nft list counter netdev sinks ${sink}; } >${name}.out`;
}

function script() {
  const up = frameOf(pathOf([LAN_HOST, SERVER]), HOST_PORT, 9000);
  const trials = Object.entries(ROUTERS).flatMap(([name, { start, stop, path, port }]) => [
    start,
    'sysctl -qw net.netfilter.nf_conntrack_checksum=0; conntrack -F 2>/dev/null',
    // Conntrack has less to do for a flow once it has seen an answer.
    replay('opening', up, 'lan0', 'wan'),
    replay(`${name}-down`, frameOf(reversed(path), 9000, port), 'wan0', 'lan'),
    replay(`${name}-up`, up, 'lan0', 'wan'),
    stop,
  ]);
  const bare = frameOf(pathOf([LAN_HOST, SERVER]), HOST_PORT, 9000, MACS.host + MACS.lan0);
  return [SET_UP, replay('tester', bare, 'wansink', 'wan'), ...trials].join('\n');
}

function collect(directory: string) {
  const cost = (name: string) => {
    const output = readFileSync(join(directory, `${name}.out`), 'utf8');
    assert.match(output, new RegExp(`packets ${ROUNDS * BURSTS * BURST} `), `${name}: packets were lost`);
    const times = [...output.matchAll(/"duration": ?(\d+)/g)].map(([, time]) => Number(time));
    return Math.round(Math.min(...times) / BURST);
  };
  const tester = cost('tester');
  const routers = Object.fromEntries(
    Object.keys(ROUTERS).map((name) => [
      name,
      { up: cost(`${name}-up`) - tester, down: cost(`${name}-down`) - tester },
    ]),
  );
  const kernel = readFileSync(join(directory, 'kernel'), 'utf8').trim();
  console.log(`Instructions per packet, without the tester's ${tester}:`, routers);
  writeFileSync(join(ROOT, `build/bench/cpu-${ARCHITECTURE}.json`), JSON.stringify({ kernel, tester, routers }));
}

mkdirSync(STAGE, { recursive: true });
writeFileSync(join(STAGE, 'job.sh'), script());
runInGuest(ARCHITECTURE, join(STAGE, 'job.sh'), { files, collect, counts: true, kernelFlags: ['init_on_alloc=0'] });

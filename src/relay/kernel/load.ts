/** Loads the programs with their settings and tables. Nothing that runs is touched until they are attached. */
import { configureObject } from '../../datapath/encode';
import { FMR_KEY6, SOFTWIRE } from '../../datapath/layout';
import { Codec, RELAY_OBJECT_FILE } from '../../datapath/relay/codec';
import { RELAY_COUNTERS, RELAY_TRAFFIC } from '../../datapath/relay/counters';
import { RELAY_CONFIG } from '../../datapath/relay/layout';
import { MapceError } from '../../errors';
import type { Host } from '../../host/host';
import { chainTreatment } from '../../kernel/chains';
import { findLink } from '../../kernel/observe';
import { removePins } from '../../kernel/programs';
import { readSysctl } from '../../kernel/sysctl';
import { run, toolFailure } from '../../kernel/tools';
import { digest, digestText } from '../../plan/digest';
import { concatBytes } from '../../provision/bytes';
import { runDirectory } from '../../state/directory';
import type { SortedRules } from '../order';
import { INLET, LOOP, type RelayPlan } from '../plan';
import { assignRows } from '../rows';
import { RULE_CODEC } from '../rules';
import { buildTables } from '../tables';
import { jsonTable, keyOf, runBatch, tableCommands } from './maps';
import { type Device, type Running, readRowList, type Summary } from './observe';

const COUNTER_MAPS = ['mapce_counters', 'mapce_traffic', 'mapce_drops'];
/** Fragments that are waiting, and what each sender has used. */
const WORKING_MAPS = ['mapce_tallies', 'mapce_pieces', 'mapce_buckets'];

export interface Programs {
  readonly object: Uint8Array;
  readonly settings: Uint8Array;
  readonly summary: Summary;
}

export function readObject(host: Host): Uint8Array {
  const object = host.readBytes(`${host.home}/${RELAY_OBJECT_FILE}`);
  if (!object) throw new MapceError(`${host.home}/${RELAY_OBJECT_FILE} is missing; install mapce again`);
  return object;
}

export function preparePrograms(
  host: Host,
  sorted: SortedRules,
  plan: RelayPlan,
  links: readonly Device[],
  partialSums: boolean,
): Programs {
  const object = readObject(host);
  const chains = chainTreatment(readSysctl(host, 'kernel/osrelease') ?? '');
  const [loop_ifindex = 0, inlet_ifindex = 0] = [LOOP, INLET].map((name) => findLink(links, name)?.ifindex);
  // Every machine has two, for the local and the main table.
  const has_policy6 = (host.exec(['ip', '-6', 'rule']).stdout.match(/\n/g)?.length ?? 0) > 2;
  const settings = concatBytes([
    new Codec(SOFTWIRE).encode(plan.softwires.map((softwire) => ({ ...softwire, chains }))),
    new Codec(RELAY_CONFIG).encode([
      { ...plan.config, loop_ifindex, inlet_ifindex, partial_sums: partialSums, has_policy6 },
    ]),
  ]);
  const { rules } = sorted;
  const rest = JSON.stringify([plan.description, plan.hosts, plan.places, rules.domains], (_, value) =>
    typeof value === 'bigint' ? `${value}` : value,
  );
  const code = digest(object);
  const words = new Uint32Array(rules.view.buffer, 0, (rules.count * RULE_CODEC.size) / 4);
  const whole = digest(settings, words, [Number.parseInt(digestText(code + rest), 16)]);
  return { object, settings, summary: { ...plan.description, digest: whole, object: code, counters: RELAY_COUNTERS } };
}

function* fillingCommands({ places }: RelayPlan, fresh: readonly number[], maps: string): Generator<string> {
  const codec = new Codec(FMR_KEY6);
  for (const { prefix, place } of places)
    yield `map update pinned "${maps}/mapce_places" key ${codec.encode([prefix]).join(' ')} value ${keyOf(place)}`;
  for (const row of fresh) {
    yield `map update pinned "${maps}/mapce_traffic" key ${keyOf(row)} value${' 0'.repeat(8 * RELAY_TRAFFIC.length)}`;
    yield `map update pinned "${maps}/mapce_drops" key ${keyOf(row)} value${' 0'.repeat(8 * RELAY_COUNTERS.length)}`;
  }
}

/** Returns the directory in which the programs are pinned until `removePins`. */
export function loadPrograms(
  host: Host,
  sorted: SortedRules,
  plan: RelayPlan,
  { object, settings, summary }: Programs,
  running: Running | undefined,
): string {
  const counted = running?.summary.counters.join() === summary.counters.join() ? running : undefined;
  const { rows, fresh, rowOf } = assignRows(sorted, counted ? readRowList(host, counted) : []);
  const tables = {
    ...buildTables(sorted, plan.hosts, rowOf),
    mapce_summary: jsonTable(summary),
    mapce_rows: jsonTable(rows),
  };
  const kept = [...(counted ? COUNTER_MAPS : []), ...(running?.summary.object === summary.object ? WORKING_MAPS : [])];

  const [file, pins] = [`${runDirectory(host)}/datapath.o`, `${runDirectory(host)}/bpf`];
  removePins(host);
  configureObject(object, settings);
  host.writeFile(file, object);
  host.makeDirectory(pins);
  run(host, ['mount', '-t', 'bpf', 'bpf', pins]);
  runBatch(
    host,
    (function* () {
      for (const [name, bytes] of Object.entries(tables)) yield* tableCommands(name, `${pins}/${name}`, bytes);
    })(),
  );
  const reuse = [
    ...Object.keys(tables).flatMap((name) => ['map', 'name', name, 'pinned', `${pins}/${name}`]),
    ...kept.flatMap((name) => ['map', 'name', name, 'id', `${running?.maps.get(name)}`]),
  ];
  const load = ['bpftool', 'prog', 'loadall', file];
  const { status, stderr } = host.exec([...load, `${pins}/programs`, ...reuse, 'pinmaps', `${pins}/maps`]);
  if (status !== 0) throw toolFailure(load, status, stderr);
  runBatch(host, fillingCommands(plan, counted ? fresh : [], `${pins}/maps`));
  return `${pins}/programs`;
}

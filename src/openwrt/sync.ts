/**
 * Every event ends in the same pass: note what the event brought, read the router's state, and make the kernel and
 * netifd match it. So the order of events does not matter, and the next one finishes the work of one that was killed.
 */
import { type Host, uptime } from '../host/host';
import { NEVER } from '../provision/discovery/ask';
import { withLock } from '../state/lock';
import { isAlive, processToken } from '../state/process';
import { applyLine, recordOf, withdrawLine } from './apply';
import { type Agenda, type Errand, setTimer, startAsking } from './discovery/agenda';
import { writeIncludes } from './fw4/includes';
import { automaticLines, hasRules } from './lines/automatic';
import { sectionLines } from './lines/sections';
import { findInterface, type Router, type Wanted } from './lines/wanted';
import { type Applied, loadMemory, type Memory, saveMemory } from './memory';
import { serveNeighbours } from './neighbours';
import { type Interface, isActive, isOutdated, PROTOCOL, readInterfaces, renew } from './netifd/interfaces';
import { isStarted, readRouter } from './router';
import { makingWayForSqm } from './sqm';
import { log } from './tools';

export interface Trigger {
  /** False for the events of an interface that goes down, which must not bring it straight back. */
  readonly adds: boolean;
  /** This process asks the questions that are due, unless another does. */
  readonly asks?: boolean;
  note?(memory: Memory): Memory;
}

/** netifd ends a teardown after 5 seconds at the latest. */
const TEARDOWN_POLLS = 60;
const POLL_MILLISECONDS = 100;

/**
 * After the run directory was emptied, odhcp6c and netifd still know what it held. Each is asked once: a renewal
 * raises a hotplug event, and so one that never reaches mapce would be asked for without end.
 */
function recall(host: Host, router: Router, wanted: readonly Wanted[], asked: readonly string[]): string[] {
  const isLost = (entry: Interface): boolean =>
    entry.proto === 'dhcpv6'
      ? !router.events[entry.interface]
      : isActive(entry) && !entry.dynamic && !wanted.some((each) => each.interface === entry.interface);
  const lost = router.interfaces.filter((entry) => entry.up && isLost(entry)).map((entry) => entry.interface);
  for (const name of lost) if (!asked.includes(name)) renew(host, name);
  return lost;
}

/** An automatic line waits while its interface is going away, or must go first. */
function mustWait(router: Router, { interface: network, line }: Wanted, adds: boolean): boolean {
  const entry = findInterface(router, network);
  if (!hasRules(line)) return false;
  return isActive(entry) ? adds && isOutdated(entry, line.settings) : entry?.proto === PROTOCOL || !adds;
}

function applyAll(host: Host, router: Router, wanted: readonly Wanted[], memory: Memory): Applied[] {
  const before = (name: string) => memory.applied.find((applied) => applied.name === name);
  const fresh = wanted.filter(({ line }) => !before(line.name)).map(recordOf);
  // Noted first, so that a line is ours to remove even if this run is killed.
  if (fresh.length > 0) saveMemory(host, { ...memory, applied: [...memory.applied, ...fresh] });
  for (const applied of memory.applied) {
    if (wanted.some(({ line }) => line.name === applied.name)) continue;
    withdrawLine(host, applied, findInterface(router, applied.interface));
  }
  writeIncludes(
    host,
    wanted.map(({ line }) => line),
  );
  return wanted.map((each) => applyLine(host, each, findInterface(router, each.interface), before(each.line.name)));
}

/** Sees that due questions get asked, and later ones at their time. Returns those that this process is to ask. */
function schedule(host: Host, { due, wakeAt: next }: Agenda, { asker, wakeAt }: Memory, asks: boolean | undefined) {
  const self = asks ? processToken(host, host.pid) : undefined;
  const isTaken = asker !== undefined && asker !== self && isAlive(host, asker);
  if (due.length > 0 && !asks && !isTaken) startAsking(host);
  const isSet = wakeAt !== undefined && wakeAt > uptime(host) && wakeAt <= next;
  if (!isSet && next < NEVER) setTimer(host, next);
  const errands = asks && !isTaken ? due : [];
  return {
    errands,
    asker: isTaken ? asker : errands[0] && self,
    wakeAt: isSet ? wakeAt : next < NEVER ? next : undefined,
  };
}

/** `waits`: an interface that it wants to add is still being torn down. */
function pass(host: Host, { adds, asks }: Trigger): { waits?: boolean; errands: readonly Errand[] } {
  const interfaces = readInterfaces(host);
  if (!interfaces) return { errands: [] };
  const memory = loadMemory(host);
  const { router, agenda, config, errors } = readRouter(host, interfaces, memory);
  for (const error of errors.filter((error) => !memory.errors.includes(error))) log(host, 'err', error);
  const sections = sectionLines(router);
  const automatic = isStarted(host) ? automaticLines(router, sections) : [];
  const held = automatic.filter((each) => mustWait(router, each, adds));
  const wanted = [...sections, ...automatic.filter((each) => !held.includes(each))];
  const lines = wanted.map(({ line }) => line);
  const applied = makingWayForSqm(host, lines, () => applyAll(host, router, wanted, memory));
  const recalled = adds ? recall(host, router, wanted, memory.recalled) : memory.recalled;
  const { errands, ...timing } = schedule(host, agenda, memory, asks);
  saveMemory(host, { ...memory, config, errors, applied, recalled, ...timing });
  serveNeighbours(host, router, wanted, applied);
  return { waits: adds && held.length > 0, errands };
}

/** Returns the questions that the caller is to ask. */
export function sync(host: Host, trigger: Trigger): readonly Errand[] {
  let result = withLock(host, () => {
    if (trigger.note) saveMemory(host, trigger.note(loadMemory(host)));
    return pass(host, trigger);
  });
  // The teardown needs the lock too.
  for (let poll = 0; result.waits && poll < TEARDOWN_POLLS; poll++) {
    host.sleep(POLL_MILLISECONDS);
    result = withLock(host, () => pass(host, trigger));
  }
  return result.errands;
}

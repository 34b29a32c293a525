/** Brings one line into the kernel and into netifd, or takes it out of both. */

import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { reconcile, removeLine } from '../kernel/reconcile';
import { isMapMode } from '../map/modes';
import type { Line, Problem } from '../state/line';
import { loadLine } from '../state/store';
import { hasRules } from './lines/automatic';
import type { Wanted } from './lines/wanted';
import type { Applied } from './memory';
import { announce } from './netifd/announce';
import { addInterface, type Interface, isActive, reportFailure, takeDown } from './netifd/interfaces';
import { ruleVariables, ruleVariablesPath } from './netifd/rule-variables';
import { headline, reportLine, reportRemoval } from './report';

/** Stock's codes, which LuCI translates, and netifd's own for a failure of the router. */
const ERROR_CODES: Readonly<Record<Problem['code'], string>> = {
  'no-lease': 'NO_MATCHING_PD',
  'no-matching-rule': 'NO_MATCHING_PD',
  'no-options': 'INVALID_MAP_RULE',
  'bad-rule': 'INVALID_MAP_RULE',
  'no-relay': 'AFTR_DNS_FAIL',
  'not-needed': 'SETUP_FAILED',
  'not-applied': 'SETUP_FAILED',
};

function tryReconcile(host: Host, line: Line): { line: Line; changes: readonly string[]; cached?: boolean } {
  try {
    const { changes, warnings, cached, domain } = reconcile(host, line);
    return { line: { ...line, domain, warnings: [...line.warnings, ...warnings] }, changes, cached };
  } catch (error) {
    return {
      line: { ...line, domain: undefined, problem: { code: 'not-applied', message: faultOf(error) } },
      changes: [],
    };
  }
}

/** With a thousand FMRs the text is costly, so an unchanged line keeps the file that it has. */
function writeRuleVariables(host: Host, { interface: network, uplink = '', line }: Wanted, changed: boolean): void {
  const path = ruleVariablesPath(host, network);
  if (!line.domain || !isMapMode(line.domain.relay.mode)) host.remove(path);
  else if (changed || !host.readBytes(path, 1)?.length) host.writeFile(path, ruleVariables(line.domain, uplink));
}

function tellNetifd(host: Host, wanted: Wanted, entry: Interface | undefined): void {
  const { interface: network, automatic, line, errorCode } = wanted;
  const present = !automatic || hasRules(line);
  if (present && !isActive(entry)) addInterface(host, network, line.settings);
  if (!present && isActive(entry)) takeDown(host, network);
  if (line.domain) announce(host, wanted, line.domain, entry);
  else if (present && line.problem) {
    reportFailure(host, network, errorCode ?? ERROR_CODES[line.problem.code], line.problem.message);
  }
}

export function recordOf({ interface: network, uplink, automatic, zone, line, reservations }: Wanted): Applied {
  return { name: line.name, interface: network, uplink, automatic, zone, reservations, said: [] };
}

export function applyLine(host: Host, asked: Wanted, entry: Interface | undefined, before?: Applied): Applied {
  const { line, changes, cached } = tryReconcile(host, asked.line);
  const wanted = { ...asked, line };
  // After a failure, a line that was up keeps running as far as it can.
  if (line.problem?.code !== 'not-applied' || !entry?.up) {
    writeRuleVariables(host, wanted, changes.length > 0 || headline(line) !== before?.said[0]);
    tellNetifd(host, wanted, entry);
  }
  return { ...recordOf(wanted), cached, said: reportLine(host, wanted, changes, before?.said ?? []) };
}

export function withdrawLine(host: Host, applied: Applied, entry: Interface | undefined): void {
  const carried = loadLine(host, applied.name)?.domain !== undefined;
  if (applied.automatic && entry?.dynamic && isActive(entry)) takeDown(host, applied.interface);
  removeLine(host, applied.name);
  host.remove(ruleVariablesPath(host, applied.interface));
  if (carried) reportRemoval(host, applied.interface, applied.name);
}

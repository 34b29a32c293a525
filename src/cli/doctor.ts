import type { Diagnosis } from '../doctor/check';
import { diagnose } from '../doctor/diagnose';
import { COMMAND_LINE } from '../doctor/platform';
import { diagnoseAndProbe, parseTarget } from '../doctor/probe/probe';
import { renderChecks } from '../doctor/render';
import { makeReport, renderReport } from '../doctor/report/report';
import { within } from '../errors';
import type { Host } from '../host/host';
import { requireRoot } from '../kernel/tools';
import { isOpenWrt, openWrtPlatform } from '../openwrt/doctor';
import { type Arguments, type Command, printJson } from './command';

function print(host: Host, args: Arguments, diagnosis: Diagnosis): number {
  const report = args.has('report') ? makeReport(host, diagnosis) : undefined;
  if (args.has('json')) printJson(host, report ?? diagnosis);
  else host.out(report ? renderReport(report) : renderChecks(diagnosis.checks));
  return Number(diagnosis.checks.some(({ status }) => status === 'fail'));
}

export const doctor: Command = {
  summary: 'Check each line, and name the cause and the remedy of each fault',
  usage: '[--probe ADDRESS] [--report] [--json]',
  flags: {
    probe: { value: 'ADDRESS', help: 'ping this IPv4 address; on a dead line, try other offsets and identifiers' },
    report: { help: "print what a bug report needs, with the subscriber's bits masked" },
    json: { help: 'print one JSON object' },
  },
  run(host, args) {
    requireRoot(host);
    const platform = isOpenWrt(host) ? openWrtPlatform(host) : COMMAND_LINE;
    if (!args.has('probe')) return print(host, args, diagnose(host, platform));
    const target = within('--probe', () => parseTarget(host, args.require('probe')));
    return diagnoseAndProbe(host, platform, target).then((diagnosis) => print(host, args, diagnosis));
  },
};

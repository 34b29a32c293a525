import { MapceError } from '../../errors';
import type { Host } from '../../host/host';
import type { Provisioning } from '../offer';
import { MAX_FILE_BYTES, parseRuleFile } from './rule-file';

export function loadRuleFile(host: Host, path: string): Provisioning {
  const bytes = host.readBytes(path, MAX_FILE_BYTES + 1);
  if (!bytes) throw new MapceError(`the rule file ${path} does not exist; check its path`);
  return parseRuleFile(bytes, path);
}

/** What a WAN's line has answered. HB46PP's last good answer also goes to a file that outlasts a reboot (its 3.5). */
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import type { Finding, Findings } from '../provision/discovery/findings';
import { readAnswer } from '../provision/hb46pp/answer';
import { replaceFile, runDirectory } from './directory';

export const [FINDINGS_SUFFIX, ANSWER_SUFFIX] = ['.findings.json', '.hb46pp.json'];
/** A server may give a new token with every answer. Flash takes those that last this long. */
const LASTING_SECONDS = 3000;

function readObject<T>(host: Host, path: string): Partial<T> {
  try {
    return { ...JSON.parse(host.readText(path) ?? '{}') };
  } catch {
    return {};
  }
}

export class FindingStore {
  private loaded: Findings | undefined;
  private readonly path: string;
  private readonly lastingPath: string;

  constructor(
    private readonly host: Host,
    wan: string,
    private readonly lastingDirectory: string,
  ) {
    this.path = `${runDirectory(host)}/${wan}${FINDINGS_SUFFIX}`;
    this.lastingPath = `${lastingDirectory}/${wan}${ANSWER_SUFFIX}`;
  }

  /** An answer from before the boot serves at once, and is due at once. A damaged one counts as none. */
  private lasting(): Finding | undefined {
    const { value, origin } = readObject<Finding>(this.host, this.lastingPath);
    try {
      return typeof value === 'string' && readAnswer(value) ? { value, origin, note: '', due: 0 } : undefined;
    } catch (error) {
      faultOf(error);
      return undefined;
    }
  }

  get(key: string): Finding | undefined {
    this.loaded ??= readObject<Findings>(this.host, this.path);
    return this.loaded[key] ?? (key === 'hb46pp' ? this.lasting() : undefined);
  }

  /** Throws if a file cannot be written. The finding then holds for as long as this object. */
  set(key: string, finding: Finding, now: number): void {
    const { host } = this;
    this.get(key);
    this.loaded = { ...this.loaded, [key]: finding };
    host.makeDirectory(runDirectory(host));
    replaceFile(host, this.path, JSON.stringify(this.loaded));
    if (key !== 'hb46pp' || finding.failed) return;
    const { value, origin, due } = finding;
    const gist = (body = ''): string =>
      body.replace(due - now < LASTING_SECONDS ? /"(ttl|token)"\s*:\s*"?\w+/g : /"ttl"\s*:\s*\d+/, '');
    if (gist(value) === gist(this.lasting()?.value)) return;
    host.makeDirectory(this.lastingDirectory);
    if (value) replaceFile(host, this.lastingPath, JSON.stringify({ value, origin }));
    else host.remove(this.lastingPath);
  }

  /** Keeps the lasting answer. */
  clear(): void {
    this.loaded = {};
    this.host.remove(this.path);
  }
}

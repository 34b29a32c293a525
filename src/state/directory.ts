import type { Host } from '../host/host';

/** Network namespaces share /run but not their routes, so each namespace but init's has a directory of its own. */
export function runDirectory(host: Host): string {
  const chosen = host.env('MAPCE_RUN_DIR');
  if (chosen) return chosen;
  const base = host.readLink('/var') === 'tmp' || host.list('/run').length === 0 ? '/var/run/mapce' : '/run/mapce';
  const [own, init] = ['self', '1'].map((pid) => host.readLink(`/proc/${pid}/ns/net`));
  return own && init && own !== init ? `${base}/net-${own.replace(/\D/g, '')}` : base;
}

/** Readers see the old content or the new, whenever the writer dies and however full the disk is. Some files hold passwords. */
export function replaceFile(host: Host, path: string, content: string, beforeCommit?: () => void): void {
  const draft = `${path}.new`;
  try {
    host.writeFile(draft, content, true);
    beforeCommit?.();
    host.rename(draft, path);
  } finally {
    host.remove(draft);
  }
}

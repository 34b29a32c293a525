import { execFileSync } from 'node:child_process';
import { release } from 'node:os';

/** Newer kernels silently end a rule that writes to certain header fields. Returns why a test cannot rely on `statement`. */
export function ignoresRewrite(statement: string) {
  const rule = `ip daddr 127.0.0.1 ip protocol icmp ${statement} counter drop`;
  const script = `ip link set lo up; nft 'table ip trial { chain out { type filter hook output priority 0; ${rule}; }; }'
    ping -c1 -W0.1 127.0.0.1 >/dev/null 2>&1 || :; nft list table ip trial`;
  const listing = execFileSync('unshare', ['--net', 'sh', '-ec', script], { encoding: 'utf8' });
  return /packets 0 /.test(listing) && `NOT TESTED: Linux ${release()} ignores "${statement}"`;
}

/** fw4's rules as they are in the kernel. */
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';

/** A chain's rules as nft prints them; none if there is no such chain. */
export type Chains = (name: string) => readonly string[];

export function parseChains(ruleset: string): Chains {
  const table = /^table inet fw4 \{.*?^\}/ms.exec(ruleset)?.[0] ?? '';
  const chains = new Map<string, string[]>();
  for (const [, name = '', body = ''] of table.matchAll(/^\tchain (\S+) \{[^\n]*(.*?)^\t\}/gms)) {
    const lines = body.split('\n').map((line) => line.trim());
    chains.set(
      name,
      lines.filter((line) => line && !/^(type|comment) /.test(line)),
    );
  }
  return (name) => chains.get(name) ?? [];
}

/** Reads at the first question. To list one chain, nft would load every element of the table's sets. */
export function readChains(host: Host, ...flags: string[]): Chains {
  let chains: Chains | undefined;
  return (name) => {
    chains ??= parseChains(run(host, ['nft', '--terse', '--stateless', ...flags, 'list', 'ruleset']));
    return chains(name);
  };
}

/** Follows an imagined packet through the rules. It counts as stopped only if it is, whatever its unknown fields hold. */
import { matches, numberOf, type Packet, type Truth } from './match';
import { actionOf, type Chain, does, type Rule, type Ruleset, type Statement, termOf, type Value } from './ruleset';

const VERDICTS = {
  drop: /^(drop|reject|DROP|REJECT)$/,
  /** Another program, or another destination, takes the packet over. */
  divert: /^(dnat|redirect|tproxy|fwd|DNAT|REDIRECT|TPROXY)$/,
  accept: /^(accept|queue|synproxy|snat|masquerade|NFQUEUE|SNAT|MASQUERADE|NETMAP)$/,
  return: /^return$/,
  jump: /^jump$/,
  goto: /^goto$/,
};
/** Any other statement, such as a rate limit, may end its rule. */
const HARMLESS = /^(counter|log|mangle|notrack|flow|dup|continue|ct \w+|[A-Z]+)$/;
const CONNTRACK_PRIORITY = -200;

/** A rule that the packet may match. */
export interface Meeting {
  readonly rule: Rule;
  readonly base: Chain;
  readonly isCertain: boolean;
}

/** The ways in which a chain may end. */
interface Ends {
  accepts?: boolean;
  returns?: boolean;
  stop?: Rule;
}

const verdictOf = (statement: Statement): string | undefined =>
  Object.entries(VERDICTS).find(([, actions]) => actions.test(actionOf(statement)))?.[0];

/** The jump to a chain such as fw4's reject_to_wan tells more than the rule in it. */
const isHelper = ({ chain }: Rule): boolean => /reject|refuse|drop|deny/i.test(chain);

export class Trace {
  readonly met: Meeting[] = [];
  /** The rule, or the base chain's policy, that stopped the packet. */
  stop?: Rule | Chain;
  isDiverted = false;
  /** The last mark that was certain. */
  likelyMark = 0;

  constructor(
    private readonly ruleset: Ruleset,
    public packet: Packet,
  ) {}

  /** `change` gives the fields as they are at a chain's priority, since NAT happens amid a hook. */
  pass(hook: string, change: (base: Chain) => Partial<Packet> = () => ({}), device?: string): this {
    for (const base of this.ruleset.chainsAt(hook, this.packet.version, device)) {
      if (this.stop || this.isDiverted) break;
      const { state } = this.packet;
      if (base.type === 'nat' && state && state !== 'new') continue;
      this.packet = { ...this.packet, ...change(base) };
      const { accepts, returns, stop } = this.walk(base, base.name, true);
      if (!accepts && !(returns && base.policy !== 'drop')) this.stop = returns ? base : stop;
    }
    return this;
  }

  private walk(base: Chain, chain: string, isReached: boolean): Ends {
    const ends: Ends = {};
    for (const rule of this.ruleset.rulesOf(base, chain).flatMap((each) => this.branches(each))) {
      const truth = this.test(base, rule);
      if (truth === false) continue;
      const isCertain = isReached && truth === true && !ends.accepts && !ends.returns;
      this.met.push({ rule, base, isCertain });
      this.alter(rule, isCertain);
      const last = rule.expr.find(verdictOf);
      const verdict = last && verdictOf(last);
      const target = (last?.jump ?? last?.goto)?.target;
      const inner = target === undefined ? {} : this.walk(base, target, isCertain);
      this.isDiverted ||= verdict === 'divert' && isCertain;
      ends.accepts ||= verdict === 'accept' || verdict === 'divert' || inner.accepts;
      ends.returns ||= verdict === 'return' || (verdict === 'goto' && inner.returns);
      if (truth && verdict && !(verdict === 'jump' && inner.returns))
        return { ...ends, stop: inner.stop && !isHelper(inner.stop) ? inner.stop : rule };
    }
    return { ...ends, returns: true };
  }

  /** A verdict map is one rule for each of its keys. One that cannot be read may accept anything. */
  private branches(rule: Rule): Rule[] {
    const vmap = rule.expr.at(-1)?.vmap;
    if (!vmap) return [rule];
    const pairs = (this.ruleset.elements(rule, vmap.data) ?? [[{}, { accept: null }]]) as [Value, Statement][];
    return pairs.map(([right, verdict]) => ({
      ...rule,
      expr: [...rule.expr.slice(0, -1), { match: { op: '==', left: vmap.key, right } }, verdict],
    }));
  }

  private test({ hook, prio = 0 }: Chain, rule: Rule): Truth {
    const isEarly = hook === 'ingress' || (/^(prerouting|output)$/.test(`${hook}`) && prio <= CONNTRACK_PRIORITY);
    const packet = isEarly ? { ...this.packet, state: undefined } : this.packet;
    let truth: Truth = true;
    for (const statement of rule.expr) {
      const { match, dnat, snat, xt } = statement;
      const isPlain = verdictOf(statement) || HARMLESS.test(actionOf(statement)) || xt?.name === 'comment';
      // A map that lacks the packet's key ends the rule too.
      const isSure = isPlain && !termOf((dnat ?? snat)?.addr).map;
      const holds = match ? matches(this.ruleset, rule, packet, match) : isSure || undefined;
      if (holds === false || ((dnat ?? snat)?.family ?? packet.version) !== packet.version) return false;
      truth &&= holds;
    }
    return truth;
  }

  private alter(rule: Rule, isCertain: boolean): void {
    if (isCertain && does(rule, /^notrack$/)) this.packet = { ...this.packet, state: 'untracked' };
    if (does(rule, /^(CONN)?MARK$/)) this.packet = { ...this.packet, mark: undefined, flowMark: undefined };
    for (const { key, value } of rule.expr.flatMap(({ mangle }) => mangle ?? [])) {
      if ((key.meta ?? key.ct)?.key !== 'mark') continue;
      const mark = isCertain ? numberOf(this.packet, value) : undefined;
      this.packet = { ...this.packet, [key.meta ? 'mark' : 'flowMark']: mark };
      this.likelyMark = this.packet.mark ?? this.likelyMark;
    }
  }
}

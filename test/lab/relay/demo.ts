/** `make demo MODE=relay`: three homes share one IPv4 address behind a border relay, all in network namespaces. */
import { setImmediate } from 'node:timers/promises';
import { DMR, Lab, SERVER, subscriber } from '../support/lab';
import { addHomes, addRelay, routeToRelay } from './support/network';

const styled = (code: number, text: string) =>
  process.stdout.isTTY && !process.env.NO_COLOR ? `\x1b[${code}m${text}\x1b[0m` : text;
const say = (text: string) => console.log(text.trimEnd().replace(/^(?=.)/gm, '   '));
const prompt = (machine: string, command: string) => say(`${styled(36, `${machine}$`)} ${command}`);
let steps = 0;
const step = (title: string) => console.log(`\n${styled(1, `${++steps}. ${title}`)}\n`);

const RULE = `ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=16,dmr=${DMR}`;

async function demo() {
  console.log(styled(1, '\nmapce: the border relay, with map-t'));
  step('Three homes, a relay and a server');
  say(`home 1 ═╗
home 2 ═╬═ IPv6 only ═ relay ─ IPv4 ─ server ${SERVER}
home 3 ═╝

Each is a network namespace; this machine's own network is not touched.`);
  const lab = new Lab();
  const relay = addRelay(lab);
  routeToRelay(lab);
  await lab.serve();
  lab.write('rules', RULE);
  const onRelay = (command: string) => {
    prompt('relay', `mapce relay ${command}`);
    const output = relay.run(`cd ${lab.directory}; ${relay.command.join(' ')} relay ${command}`);
    say(output);
    return output;
  };

  step('The relay and the homes get the same rule');
  prompt('relay', 'cat rules');
  say(RULE);
  onRelay('up --access access0 --uplink uplink0 --rules rules');
  const homes = addHomes(
    lab,
    [52, 53, 200].map((psid) => ({ ...subscriber('map-t', 18, psid), rule: RULE })),
  );

  step('The server sees one address, and each home has ports of its own');
  const visits = [];
  for (const [at, { lan, line }] of homes.entries()) {
    const seen = await lan.probe.whoami('tcp');
    // The demo shows only what it has checked.
    if (seen?.address !== line.ipv4 || !line.owns(seen.port))
      throw new Error(`home ${at + 1} was seen as ${JSON.stringify(seen)}`);
    if (!(await lan.probe.echo('udp', 9000))) throw new Error(`home ${at + 1} lost a datagram in fragments`);
    visits.push(`${seen.address}:${seen.port}`);
    say(`${styled(32, '✓')} Home ${at + 1}, ${line.prefix}, connects from ${styled(1, visits[at])}.`);
  }

  step('An abuse report names an address and a port');
  if (!onRelay(`lookup ${visits[1]} --rules rules`).includes(homes[1].line.prefix))
    throw new Error('the lookup named another home');

  step('Home 1 tries to send from a port of home 2');
  const [{ ce, line }] = homes;
  const port = visits[1].split(':')[1];
  ce.run(`sysctl -qw net.ipv6.ip_nonlocal_bind=1
    echo | socat -u - 'UDP6-SENDTO:[2001:db8:ffff:64:cb:71:200:0]:9000,bind=[${line.ipv6}]:${port}'`);
  if (!onRelay('status').includes('spoofed_port 1')) throw new Error('the relay did not drop the packet');

  step('The relay stops');
  onRelay('down');
  lab.close();
  say('The namespaces are gone. docs/relay.md goes on from here to two relays in service.');
}

demo().catch(async (error) => {
  // Ctrl-C also fails whichever command was running. Let the signal end the demo first.
  await setImmediate();
  await setImmediate();
  console.error(`\nThe demo failed: ${error.message}`);
  process.exit(1);
});

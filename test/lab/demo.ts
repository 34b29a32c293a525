/** `make demo`: from a DHCPv6 lease to IPv4 on the LAN and through a renumbering, all in network namespaces. */
import { setImmediate } from 'node:timers/promises';
import { BR, ISP, LAN_HOST, MODES as MAP_MODES, SERVER, type Subscriber, subscriber, until } from './support/lab';
import { isUp, prepareLine, renumber, startClient } from './support/leased-line';
import { AFTR, clat, dsLite, NAT64, Resolver } from './support/provider';

const MODES = [...MAP_MODES, 'dslite', '464xlat'] as const;
type Mode = (typeof MODES)[number];

/** Those whose public address is on the provider's NAT. */
const CARRIED = { dslite: dsLite, '464xlat': clat };

const colour = process.stdout.isTTY && !process.env.NO_COLOR;
const styled = (code: number, text: string) => (colour ? `\x1b[${code}m${text}\x1b[0m` : text);
const say = (text: string) => console.log(text.trimEnd().replace(/^(?=.)/gm, '   '));
const prompt = (machine: string, command: string) => say(`${styled(36, `${machine}$`)} ${command}`);

let steps = 0;
const step = (title: string) => console.log(`\n${styled(1, `${++steps}. ${title}`)}\n`);

const HOW: Record<Mode, string> = {
  'map-t': 'mapce translates each IPv4 packet to IPv6, and tayga translates it back.',
  'map-e': 'mapce wraps each IPv4 packet in IPv6, and socat unwraps it.',
  lw4o6: 'mapce wraps each IPv4 packet in IPv6, and socat unwraps it.',
  dslite: "mapce wraps each IPv4 packet in IPv6 without NAT; socat unwraps it for the provider's NAT.",
  '464xlat': "mapce translates each IPv4 packet to IPv6; tayga translates it back for the provider's NAT.",
};

function drawLab(mode: Mode) {
  const relay = mode === 'map-t' || mode === '464xlat' ? 'tayga' : 'socat';
  say(`┌─────────────┐  IPv4  ┌───────┐  IPv6 only  ┌────────────┐  IPv4  ┌─────────────┐
│     lan     ├────────┤  ce   ╞═════════════╡    isp     ├────────┤   server    │
│ ${LAN_HOST} │        │ mapce │             │ Kea, ${relay} │        │ ${SERVER} │
└─────────────┘        └───────┘             └────────────┘        └─────────────┘

Each box is a network namespace; this machine's own network is not touched.
The home router "ce" has no IPv4 address on its line to the provider.`);
}

/** The demo shows only what it has checked. */
function verdict(line: Subscriber, address: string, port: number, what = 'port') {
  if (address !== line.ipv4 || !line.owns(port))
    throw new Error(`the server saw ${address}:${port}, which is not ours`);
  const whose = CARRIED[line.mode] ? "the provider's NAT" : 'ours';
  say(`\n${styled(32, '✓')} The server saw ${styled(1, `${address}, ${what} ${port}`)}, which is ${whose}.`);
}

function showPing({ lab }, line: Subscriber) {
  prompt('lan', `ping -c 3 ${SERVER}`);
  const output = lab.lan.run(['ping', '-n', '-c3', '-i0.2', '-w10', SERVER]);
  say(output.match(/^(\d+ bytes from|\d+ packets).*/gm).join('\n'));
  const [{ address, port }] = lab.sources();
  verdict(line, address, port, 'echo identifier');
}

function showDownload({ lab }, line: Subscriber) {
  const url = `http://${SERVER}/10000000`;
  prompt('lan', `curl -O ${url}`);
  const output = lab.lan.run(`curl -fsS --noproxy '*' -m 60 -D - -o ${lab.directory}/download ${url}
    sha256sum ${lab.directory}/download`);
  const [, digest] = /x-sha256: (\w+)/.exec(output);
  if (!output.includes(`${digest}  `)) throw new Error('the download arrived damaged');
  say('10 MB arrived, and its SHA-256 matches.');
  const [, address, port] = /x-client: ([\d.]+):(\d+)/.exec(output);
  verdict(line, address, Number(port));
}

async function showRenumbering(home, next: Subscriber) {
  const { lab, client } = home;
  const stream = await lab.lan.probe.startStream();
  const { last: before } = await lab.lan.probe.readStream(stream);
  say(`A UDP flow is running from the LAN; the server sees it as ${before.address}:${before.port}.
Now the provider moves us to ${next.prefix}. At its next renewal, mapce logs:`);
  console.log();
  const from = client.output.length;
  await renumber(home, { ...home.offer, line: next });
  say(client.output.slice(from));
  const { received } = await lab.lan.probe.readStream(stream);
  await until('the flow to move', async () => {
    const now = await lab.lan.probe.readStream(stream);
    return now.received > received && now.last.address === next.ipv4;
  });
  const { last } = await lab.lan.probe.stopStream(stream);
  say('\nThe same flow goes on, and the LAN host has done nothing.');
  verdict(next, last.address, last.port);
}

async function demo(mode: Mode) {
  const carried = CARRIED[mode];
  const line = carried?.() ?? subscriber(mode);
  const offer = carried ? { dns: ISP, aftr: mode === 'dslite' ? AFTR : undefined } : {};
  console.log(styled(1, `\nmapce: IPv4 over an IPv6-only line, with ${mode}`));
  step('A home, a provider and a server');
  drawLab(mode);
  const { lab, kea } = await prepareLine(undefined, { ...offer, line, times: [2, 30, 60] });
  if (carried) await new Resolver(lab).serve([`${AFTR}. AAAA ${BR}`], NAT64);

  step(`The router asks Kea for a prefix${carried ? ', and unbound for the way to IPv4' : ' and a rule'}`);
  prompt('ce', 'mapce run --wan wan0 &');
  const home = { lab, kea, offer, client: startClient(lab.ce) };
  await home.client.prints(isUp(line));
  say(home.client.output);

  step(
    carried
      ? 'mapce has found out what the line offers'
      : 'Prefix and rule give an IPv4 address, and a share of its ports',
  );
  prompt('ce', 'mapce status');
  say(lab.ce.mapce('status'));

  step('The LAN has IPv4');
  say(HOW[mode]);
  console.log();
  showPing(home, line);
  console.log();
  showDownload(home, line);

  step('The provider renumbers the line');
  await showRenumbering(home, carried?.('2001:db8:4d:900::/56') ?? subscriber(mode, 77, 9));

  step('The router stops');
  const from = home.client.output.length;
  if ((await home.client.stop()) !== 0) throw new Error(`mapce did not stop cleanly:\n${home.client.output}`);
  say(home.client.output.slice(from));
  lab.close();
  const others = MODES.filter((other) => other !== mode).map((other) => `MODE=${other}`);
  say(`\nThe namespaces are gone. Try "make demo" with ${others.join(', ')}.`);
}

const mode = MODES.find((each) => each === process.argv[2]?.trim().toLowerCase());
if (!mode) {
  console.error(`MODE must be one of ${MODES.join(', ')}.`);
  process.exit(2);
}
demo(mode).catch(async (error) => {
  // Ctrl-C also fails whichever command was running. Let the signal end the demo first.
  await setImmediate();
  await setImmediate();
  console.error(`\nThe demo failed: ${error.message}`);
  process.exit(1);
});

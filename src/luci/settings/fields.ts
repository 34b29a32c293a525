/** The form's field for each option of /etc/config/mapce. */
import form, { type Option, type Section, type Widget } from 'luci/form';
import uci from 'luci/uci';
import { DEFAULT_CONFIG, type LineConfig, RULES_DIRECTORY } from '../../openwrt/uci/config';
import { CACHE_FLOWS } from '../../plan/cache';
import { h } from '../dom';
import { MECHANISMS, sentence, t } from '../text';
import { importer } from './importer';
import { checkValues } from './preview';
import { removeImportsExcept, upload } from './rule-files';

export const CONFIG = 'mapce';

type Name = keyof LineConfig;

function saved(id: string, name: Name, separator = ' '): string {
  return [uci.get(CONFIG, id, name) ?? []].flat().join(separator);
}

/** The file may say `yes` or `MAP-T`, which LuCI's widgets would not recognise, and would overwrite. */
function understood<Key extends Name>(id: string, name: Key): LineConfig[Key] {
  return checkValues({ [name]: saved(id, name) }).config[name];
}

function flawOf(name: Name, text: string): string | undefined {
  const error = checkValues({ [name]: text }).errors[name];
  return error && sentence(error);
}

function field(section: Section, widget: Widget, name: Name, title: string, description: string): Option {
  const option = section.option(widget, name, title, description);
  option.load = (id) => saved(id, name) || undefined;
  option.validate = (_id, text) => flawOf(name, text) ?? true;
  return option;
}

type Flag = { [Key in Name]-?: LineConfig[Key] extends boolean ? Key : never }[Name];

function flag(section: Section, name: Flag, title: string, description: string): void {
  const option = section.option(form.Flag, name, title, description);
  option.default = `${Number(DEFAULT_CONFIG[name])}`;
  option.load = (id) => `${Number(understood(id, name))}`;
  // The shipped file states this one, and saving an untouched form must not change the file.
  option.rmempty = name !== 'enabled';
}

function uplink(section: Section, uplinks: readonly string[]): void {
  const option = field(
    section,
    form.ListValue,
    'interface',
    t('IPv6 interface'),
    t('The interface that faces your provider.'),
  );
  option.value('', t('Every DHCPv6 interface'));
  const named = section.cfgsections().map((id) => saved(id, 'interface'));
  for (const name of new Set([...uplinks, ...named].filter(Boolean))) option.value(name, name);
  option.validate = (id, text) => {
    const ids = section.cfgsections();
    const earlier = new Set(
      ids.slice(0, ids.indexOf(id)).map((each) => option.formvalue(each) ?? saved(each, 'interface')),
    );
    if (earlier.has(text)) return t('An earlier section covers this already. Choose another interface.');
    return flawOf('interface', text) ?? true;
  };
}

/** Not an option of the file: it keeps `rules` and `rule` from being set together. */
function source(section: Section): void {
  const description = t('Most lines need none of yours. OCN, BIGLOBE, NURO and fixed addresses do.');
  const option = section.option(form.ListValue, 'source', t('Rules'), description);
  option.value('provider', t('From the provider'));
  option.value('file', t('From a file'));
  option.value('text', t('Typed here'));
  option.load = (id) => {
    if (saved(id, 'rules')) return 'file';
    return saved(id, 'rule') ? 'text' : 'provider';
  };
  option.write = () => {};
}

function ruleFile(section: Section, changed: () => void): void {
  const description = t(
    'A table, the reply of a rule server, or a network configuration. The rule that fits your line is picked.',
  );
  const option = field(section, form.Value, 'rules', t('Rule file'), description);
  option.depends('source', 'file');
  option.placeholder = `${RULES_DIRECTORY}/rules.csv`;
  option.validate = (_id, text) =>
    text.trim() ? (flawOf('rules', text) ?? true) : t('Import a file, or give the path of one.');
  const store = async (id: string, path: string, file: Blob): Promise<void> => {
    await upload(path, file);
    option.getUIElement(id)?.setValue(path);
    option.getUIElement(id)?.triggerValidation();
    changed();
    await removeImportsExcept(
      section.cfgsections().flatMap((each) => [understood(each, 'rules'), option.formvalue(each)]),
    );
  };
  const renderPath = option.renderWidget.bind(option);
  option.renderWidget = (id, index, value) =>
    h(
      'div',
      {},
      renderPath(id, index, value),
      importer((path, file) => store(id, path, file), section.map.readonly === true),
    );
}

function ruleText(section: Section): void {
  const option = field(
    section,
    form.TextValue,
    'rule',
    t('Rule text'),
    t("One rule on each line. You can also paste a calculator's result, or any short rule file."),
  );
  option.depends('source', 'text');
  option.placeholder = 'type=map-e,ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=16,br=2001:db8:ffff::1';
  option.validate = (_id, text) => (text.trim() ? (flawOf('rule', text) ?? true) : t('Enter at least one rule.'));
  Object.assign(option, { rows: 4, wrap: true, monospace: true });
  option.load = (id) => saved(id, 'rule', '\n') || undefined;
  option.write = (id, text) =>
    uci.set(
      CONFIG,
      id,
      'rule',
      text.split('\n').filter((line) => line.trim()),
    );
}

function mechanism(section: Section): void {
  const option = field(
    section,
    form.ListValue,
    'mechanism',
    t('Preferred mechanism'),
    t('Matters only where several are offered.'),
  );
  option.value('', t('Automatic'));
  for (const [mode, label] of Object.entries(MECHANISMS)) option.value(mode, label);
  option.load = (id) => understood(id, 'mechanism');
}

function offload(section: Section): void {
  const description = t('Carries running connections past the firewall, which it asks again twice a second.');
  const option = field(section, form.ListValue, 'offload', t('Flow cache'), description);
  option.value('', t("As the firewall's flow offloading"));
  option.value('1', t('On'));
  option.value('0', t('Off'));
  const shown = (id: string): string | undefined => {
    const choice = understood(id, 'offload');
    return typeof choice === 'boolean' ? `${Number(choice)}` : choice && saved(id, 'offload');
  };
  // The file may name the devices.
  const named = section
    .cfgsections()
    .flatMap((id) => (Array.isArray(understood(id, 'offload')) ? saved(id, 'offload') : []));
  for (const devices of new Set(named)) option.value(devices, devices);
  option.load = shown;
}

function sources(section: Section): void {
  flag(
    section,
    'use_dhcpv6',
    t('Use DHCPv6'),
    t('MAP, lw4o6 and DS-Lite, as the provider sends them with the prefix.'),
  );
  flag(section, 'use_hb46pp', t('Use HB46PP'), t("Asks the provider's server, as on transix and v6 Connect."));
  flag(section, 'use_builtin', t('Use the built-in rules'), t('Those of v6plus.'));
  flag(section, 'use_nat64', t('Look for NAT64'), t('For 464XLAT, as on mobile lines.'));
  const access = (name: Name, title: string, description: string, password = false): void => {
    Object.assign(field(section, form.Value, name, title, description), { password });
  };
  access(
    'update_url',
    t('Update URL'),
    t('For a fixed address: it is called whenever your prefix changes. Include user and password.'),
    true,
  );
  access('hb46pp_user', t('HB46PP user'), t('Only if your provider gave you one.'));
  access('hb46pp_password', t('HB46PP password'), '', true);
  access('hb46pp_server', t('HB46PP server'), t('With a name here, no other server gets user and password.'));
  access('hb46pp_ca', t('HB46PP certificate'), t('The path of the certificate, if your provider signs its own.'));
  access('hb46pp_vendorid', t('HB46PP vendor ID'), t('What the router calls itself.'));
}

/** `changed` is called when a value changes without the user typing. */
export function addFields(section: Section, uplinks: readonly string[], changed: () => void): void {
  const text = (name: Name, title: string, description: string, placeholder: string): void => {
    field(section, form.Value, name, title, description).placeholder = placeholder;
  };
  flag(section, 'enabled', t('Enabled'), '');
  uplink(section, uplinks);
  source(section);
  ruleFile(section, changed);
  ruleText(section);
  flag(
    section,
    'legacy',
    t('Legacy address format'),
    t("Japanese providers need this with a table or a calculator's result."),
  );
  mechanism(section);
  offload(section);
  text(
    'reserve',
    t('Reserved ports'),
    t('Kept free for servers, as in 1232, 2256-2259. Port forwards and UPnP need no entry here.'),
    t('None'),
  );
  text(
    'upnp_ports',
    t('Ports for UPnP'),
    t('How many ports miniupnpd may hand out, if it is installed and on. With 0, mapce leaves it alone.'),
    t('Automatic'),
  );
  text(
    'offset',
    t('PSID offset'),
    t('Overrides the rule. If packets leave and none return, try 0, 4 or 6.'),
    t('From the rule'),
  );
  text('mtu', t('MTU'), t('The largest IPv4 packet. Lower it if large downloads stall.'), t('Automatic'));
  flag(section, 'defaultroute', t('Default route'), t('Turn this off to send only chosen traffic over this line.'));
  text(
    'metric',
    t('Route metric'),
    t('Of several IPv4 connections, the one with the lowest is used.'),
    `${DEFAULT_CONFIG.metric}`,
  );
  text('ip4table', t('Routing table'), t('For policy routing: the table that gets the default route.'), 'main');
  flag(
    section,
    'zero_class',
    t('Clear the traffic class'),
    t('Keeps DSCP and ECN marks out of the IPv6 network. Try this if marked traffic is slow or lost.'),
  );
  flag(
    section,
    'plain_gro',
    t('Plain packet merging'),
    t('Makes large transfers faster by switching off rx-gro-list on the devices. Turn this off to leave them alone.'),
  );
  text(
    'offload_flows',
    t('Size of the flow cache'),
    t('The connections that it holds. 10,000 take about 1 MB.'),
    `${CACHE_FLOWS.default}`,
  );
  flag(section, 'nat', t('NAT'), t('Turn this off only to route a whole IPv4 prefix to your network.'));
  sources(section);
}

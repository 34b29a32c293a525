import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { compileLmo, hash } from '../../scripts/luci/lmo';
import {
  DIRECTORY,
  formatCatalogue,
  languages,
  merged,
  messagesIn,
  readCatalogue,
  TEMPLATE,
  template,
} from '../../scripts/luci/messages';
import { OPTIONS } from '../../src/openwrt/uci/config';

const REMEDY = 'run "make luci-messages", and translate what it lists';
const placeholders = (text: string) => (text.match(/\{\w*\}/g) ?? []).sort();

test('the template holds the messages of the source', () => {
  assert.equal(readFileSync(TEMPLATE, 'utf8'), formatCatalogue(template()), `${TEMPLATE} is out of date; ${REMEDY}`);
});

test('a message that is not a literal is refused', () => {
  assert.deepEqual(messagesIn(`t('One'); count(2); t(\n"Two's", { n })`), ['One', "Two's"]);
  assert.throws(() => messagesIn('t(label)'), /give t a literal/);
});

test('Japanese is complete, and marked as model-translated', () => {
  const catalogue = merged(readCatalogue('ja'));
  const missing = catalogue.messages.filter(({ translation }) => !translation).map(({ id }) => id);
  assert.deepEqual(missing, [], REMEDY);
  assert.match(catalogue.comment, /model-translated/i);
});

test('each translation follows the template, keeps its placeholders, and has no markup', () => {
  for (const language of languages()) {
    const catalogue = readCatalogue(language);
    const file = `${DIRECTORY}/${language}.po`;
    assert.equal(readFileSync(file, 'utf8'), formatCatalogue(merged(catalogue)), `${file} is out of date; ${REMEDY}`);
    for (const { id, translation } of catalogue.messages.filter((message) => message.translation)) {
      assert.deepEqual(placeholders(translation), placeholders(id), id);
      assert.doesNotMatch(translation, /</, id);
    }
  }
});

test("the hash is LuCI's, at every length of the last word", () => {
  const texts = ['Rule', 'Rules', 'Status', 'Enabled', 'Checking…', 'Importe…', 'mapce\x01Line'];
  assert.deepEqual(
    texts.map(hash),
    [0x9abf97ec, 0x6cb20e91, 0x663359c9, 0x27f2a07b, 0x155a07ec, 0xba948872, 0x3777e7d5],
  );
});

test("a catalogue has the bytes that LuCI's po2lmo writes, without what is untranslated or fuzzy", () => {
  const messages = [
    { context: '', id: 'Status', translation: '状態' },
    { context: 'mapce', id: 'Line', translation: 'Ligne' },
    { context: 'mapce', id: 'Free', translation: '' },
    { context: 'mapce', id: 'All', translation: 'Tous', fuzzy: true },
  ];
  assert.equal(
    compileLmo(messages).toString('hex'),
    'e78ab6e6858b00004c69676e650000003777e7d5000000010000000800000005663359c900000001000000000000000600000010',
  );
});

test('the settings form names every option, without which it could not be drawn', () => {
  const source = readFileSync('src/luci/settings/fields.ts', 'utf8');
  assert.deepEqual(
    Object.keys(OPTIONS).filter((name) => !source.includes(`'${name}'`)),
    [],
  );
});

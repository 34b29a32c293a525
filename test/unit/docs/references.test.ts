/** No link or path may outlive what it leads to. */
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { lexer, type MarkedToken, walkTokens } from 'marked';
import { ROOT } from '../support/rules';

const FOLDERS = ['docs', 'files', 'mk', 'package', 'scripts', 'src', 'systemd', 'test'];
const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');

function filesIn(folder: string): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isFile()) return [path];
    return entry.isDirectory() && FOLDERS.includes(path.split('/')[0]) ? filesIn(path) : [];
  });
}

const files = filesIn('.').filter((file) => file !== 'package-lock.json');
const pages = files.filter((file) => file.endsWith('.md'));

function tokensOf(page: string) {
  const tokens: MarkedToken[] = [];
  walkTokens(lexer(read(page)), (token) => void tokens.push(token as MarkedToken));
  return tokens;
}

/** As GitHub makes them. */
const anchorOf = (heading: string) =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\d _-]/gu, '')
    .replaceAll(' ', '-');

const headings = new Set(
  pages.flatMap((page) =>
    tokensOf(page).flatMap((token) => (token.type === 'heading' ? [`${page}#${anchorOf(token.text)}`] : [])),
  ),
);
const exists = (target: string) => (target.includes('#') ? headings.has(target) : existsSync(join(ROOT, target)));

const links = pages.flatMap((page) =>
  tokensOf(page)
    .flatMap((token) => (token.type === 'link' || token.type === 'image' ? [token.href] : []))
    .filter((href) => !/^\w+:/.test(href))
    .map((href) => ({ page, target: href.startsWith('#') ? page + href : join(dirname(page), href) })),
);

test('each relative link leads to a file, and to a heading of it', () => {
  assert.ok(links.length > pages.length);
  assert.deepEqual(
    links.filter(({ target }) => !exists(target)),
    [],
  );
});

test('the README links to every page', () => {
  const linked = links.filter(({ page }) => page === 'README.md').map(({ target }) => target);
  assert.deepEqual(
    pages.filter((page) => page !== 'README.md' && !linked.includes(page)),
    [],
  );
});

/** Of a pattern, or of a path with a placeholder in capitals, only the folder above that is returned. */
function pathsIn(file: string) {
  const folders = file.endsWith('.md') ? 'docs|src|files|mk|scripts|test' : 'docs|src';
  const paths = read(file).match(new RegExp(`(?<![\\w./-])(?:${folders})/[\\w./#*$%{-]*`, 'g')) ?? [];
  return paths.map((path) => path.replace(/[^/]*(?:[*$%{]|\b[A-Z]{2,}\b).*|\.+$/, ''));
}

test('each path that a page or the source names exists', () => {
  const named = files.flatMap((file) => pathsIn(file).map((path) => ({ file, path })));
  assert.ok(named.length > pages.length);
  assert.deepEqual(
    named.filter(({ path }) => !exists(path)),
    [],
  );
});

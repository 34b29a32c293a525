/** Usage: build.ts DIRECTORY  Lays out luci-app-mapce as it is installed. */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { bundleView } from './bundle';
import { compileLmo } from './lmo';
import { languages, readCatalogue } from './messages';

function install(path: string, content: string | Buffer): void {
  const target = join(process.argv[2] ?? '', path);
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, content);
}

async function main(): Promise<void> {
  install('usr/share/luci/menu.d/luci-app-mapce.json', readFileSync('src/luci/menu.json'));
  install('usr/share/rpcd/acl.d/luci-app-mapce.json', readFileSync('src/luci/acl.json'));
  for (const file of readdirSync('src/luci/view')) {
    install(
      `www/luci-static/resources/view/mapce/${file.replace(/ts$/, 'js')}`,
      await bundleView(`src/luci/view/${file}`),
    );
  }
  install('www/luci-static/resources/preload/mapce.js', await bundleView('src/luci/preload/mapce.ts'));
  for (const language of languages()) {
    install(`usr/lib/lua/luci/i18n/mapce.${language}.lmo`, compileLmo(readCatalogue(language).messages));
  }
}

void main();

import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { deflateSync } from 'node:zlib';
import { packagePath } from '../../base/input/fixtures';
import { BODY } from './markup';
import type { ReportData } from './report-data';
import { STYLE } from './style';

const plotFile = (path: string): string =>
  readFileSync(join(dirname(require.resolve('uplot/package.json')), path), 'utf8');

/** The page's compiled modules, with the few lines that load them. No two have the same name. */
function pageScript(): string {
  const modules = ['', 'page'].flatMap((folder) =>
    readdirSync(packagePath('dist', 'report', folder))
      .filter((file) => file.endsWith('.js'))
      .map((file) => {
        const source = readFileSync(packagePath('dist', 'report', folder, file), 'utf8');
        return `${JSON.stringify(file.slice(0, -'.js'.length))}(exports, require) {\n${source}}`;
      }),
  );
  return `
/*! uPlot, https://github.com/leeoniya/uPlot

${plotFile('LICENSE')}*/
${plotFile('dist/uPlot.iife.min.js')}
{
  const modules = {\n${modules.join(',\n')}};
  const loaded = { uplot: uPlot };
  const require = (path) => {
    const name = path.split('/').pop();
    if (!loaded[name]) modules[name]((loaded[name] = {}), require);
    return loaded[name];
  };
  require('main');
}
`.replace(/\r\n?/g, '\n');
}

const escaped = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** The lines of one page that needs no other file, and that may load none. The trace's text is only ever data in it. */
export function* htmlLines({ tables, ...summary }: ReportData): Generator<string> {
  const script = pageScript();
  const hash = createHash('sha256').update(script).digest('base64');
  yield `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-${hash}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${escaped(summary.title)} · pmulab</title>
<style>${plotFile('dist/uPlot.min.css')}${STYLE}</style>
</head>
<body>${BODY}`;
  yield `<script type="application/json" id="summary">${JSON.stringify(summary).replaceAll('<', '\\u003c')}</script>`;
  for (const [name, columns] of Object.entries(tables)) {
    for (const [key, column] of Object.entries<ArrayBufferView>(columns)) {
      const bytes = deflateSync(new Uint8Array(column.buffer, column.byteOffset, column.byteLength), { level: 3 });
      yield `<script type="text/plain" id="${name}.${key}">${bytes.toString('base64')}</script>`;
    }
  }
  yield `<script>${script}</script>\n</body>\n</html>`;
}

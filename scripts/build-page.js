// Bundles the report's script and style sheet into its HTML, as dist/report.html. `pmulab report` adds the data.
const { createHash } = require('node:crypto');
const { mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { buildSync } = require('esbuild');

const [source, dist] = ['testbed/report/page', 'dist'].map((path) => join(__dirname, '..', path));

const bundle = (file) =>
  buildSync({ entryPoints: [join(source, file)], bundle: true, minify: true, target: 'es2022', write: false })
    .outputFiles[0].text;

// A browser hashes the script after it has turned CR LF into LF.
const licence = readFileSync(require.resolve('uplot/LICENSE'), 'utf8').replaceAll('\r', '');
const script = `/*! uPlot, https://github.com/leeoniya/uPlot\n\n${licence}*/\n${bundle('main.ts')}`;

const page = readFileSync(join(source, 'index.html'), 'utf8')
  .replace('{{hash}}', createHash('sha256').update(script).digest('base64'))
  .replace('<!-- style -->', () => `<style>${bundle('style.css')}</style>`)
  .replace('<!-- script -->', () => `<script>${script}</script>`);
mkdirSync(dist, { recursive: true });
writeFileSync(join(dist, 'report.html'), page);

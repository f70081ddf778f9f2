const LIGHT = `
  color-scheme: light;
  --page: #f3f4f6; --panel: #fff; --band: #f6f7f9; --line: #dfe2e7; --text: #1a1f29; --muted: #5c6675;
  --accent: #2458d3; --chosen: #e3ecff; --changed: #fff3c9; --on-series: #fff;
  --error: #c4262e; --warning: #9a5b00; --note: #5c6675;
  --pmi: #7a3fd1; --overflow: #d9590b; --freeze: #0b7fa8; --unfreeze: #1d8749; --gap: #5c6675;
  --series: #2f66d0 #c2570c #17825a #b13a86 #6b4fc9 #0b7a94 #8a6d00 #c03a44 #55701c #5d6b82 #8f4e2a #3d4fa3;
`;

const DARK = `
  color-scheme: dark;
  --page: #0e1116; --panel: #171b22; --band: #1d222b; --line: #2c333f; --text: #e4e8ef; --muted: #98a2b3;
  --accent: #7ea6ff; --chosen: #22345a; --changed: #453a12; --on-series: #0e1116;
  --error: #ff7b81; --warning: #f0b75a; --note: #98a2b3;
  --pmi: #bd9bff; --overflow: #ff9a57; --freeze: #5cc8ee; --unfreeze: #5fd08d; --gap: #98a2b3;
  --series: #79a5ff #ffa35c #55cc9b #f08ac8 #ad97ff #52c5de #dcc04f #ff8a90 #a3c65c #a5b2c8 #dba077 #9aa8f0;
`;

export const STYLE = `
:root { ${LIGHT} --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, 'DejaVu Sans Mono', monospace; }
@media (prefers-color-scheme: dark) { :root:not([data-theme='light']) { ${DARK} } }
:root[data-theme='dark'] { ${DARK} }

* { box-sizing: border-box; }
body {
  margin: 0; padding: 10px 14px 8px; height: 100vh; min-height: 720px; display: flex; flex-direction: column; gap: 8px;
  background: var(--page); color: var(--text); font: 13px/1.4 system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif;
}
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
button, select, input { font: inherit; color: inherit; }
nav button, header button, select, input[type='search'] {
  height: 28px; padding: 0 10px; background: var(--panel); border: 1px solid var(--line); border-radius: 6px;
}
.bar select { height: 24px; padding: 0 4px; }
button { cursor: pointer; }
button:hover { border-color: var(--accent); }
kbd { padding: 0 4px; border: 1px solid var(--line); border-radius: 4px; background: var(--panel); font: 11px var(--mono); }
.muted { color: var(--muted); }
.spacer { flex: 1; }
.joined { display: flex; gap: 3px; }
.error { color: var(--error); } .warning { color: var(--warning); } .note { color: var(--note); }
.pmi { color: var(--pmi); } .overflow { color: var(--overflow); } .gap { color: var(--gap); }
.freeze { color: var(--freeze); } .unfreeze { color: var(--unfreeze); }

header, nav, footer, .bar, #facts, #legend { display: flex; align-items: center; gap: 4px 10px; flex-wrap: wrap; }
header { gap: 4px 24px; }
h1 { margin: 0; font-size: 18px; font-weight: 600; overflow-wrap: anywhere; }
.brand { color: var(--accent); margin-right: 4px; }
#facts { flex: 1; margin: 0; gap: 0 20px; align-items: start; }
dt { color: var(--muted); font-size: 11px; }
dd { margin: 0; font-weight: 500; max-width: 44ch; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
#notices:empty { display: none; }
.notice { margin: 0 0 2px; padding: 5px 10px; border-radius: 6px; background: var(--changed); overflow-wrap: anywhere; }
#filter { flex: 0 1 380px; min-width: 0; }
footer { gap: 2px 16px; font-size: 12px; }

main { flex: 1; min-height: 0; display: grid; grid-template-columns: minmax(0, 1fr) clamp(340px, 28%, 480px); gap: 8px; }
.column { display: flex; flex-direction: column; gap: 8px; min-height: 0; min-width: 0; }
section {
  display: flex; flex-direction: column; min-height: 0; flex: none; overflow: hidden;
  background: var(--panel); border: 1px solid var(--line); border-radius: 8px;
}
.grows { flex: 1 1 0; min-height: 150px; }
.findings { max-height: 42%; }
.bar { padding: 4px 12px; min-height: 34px; flex: none; }
.bar label { display: flex; align-items: center; gap: 2px; }
h2 { margin: 0; font-size: 13px; font-weight: 600; }

#chart { height: clamp(130px, 20vh, 300px); }
.u-select { background: color-mix(in srgb, var(--accent) 18%, transparent); }
.u-hz .u-cursor-x { border-right: 1px dashed var(--muted); }
#legend { padding: 0 8px 6px; gap: 0 6px; max-height: 66px; overflow-y: auto; }
#legend button { display: flex; align-items: center; gap: 6px; padding: 1px 4px; border: 0; background: none; font-size: 12px; }
#legend button[aria-pressed='false'] { opacity: 0.5; text-decoration: line-through; }
#legend .muted { min-width: 7ch; text-align: left; font-variant-numeric: tabular-nums; }
.swatch { width: 10px; height: 10px; border-radius: 3px; flex: none; }

#mark-key { display: flex; gap: 12px; font-size: 12px; }
#mark-key canvas { width: 12px; height: 12px; margin-right: 4px; vertical-align: -1px; }
#lanes { max-height: 27vh; overflow: hidden auto; border-top: 1px solid var(--line); scrollbar-width: thin; }
#lanes-canvas, #accesses-rows { position: sticky; top: 0; display: block; }
#lanes-canvas { cursor: crosshair; touch-action: pan-y; }
#tip {
  position: fixed; z-index: 9; max-width: 420px; padding: 5px 8px; pointer-events: none; white-space: pre-line;
  overflow-wrap: anywhere; background: var(--text); color: var(--panel); border-radius: 6px; font-size: 12px;
}

#accesses { flex: 1; min-height: 0; overflow: hidden auto; scrollbar-width: thin; }
#accesses-rows { overflow: hidden; }
.access {
  display: grid; grid-template-columns: 58px 104px 38px 90px minmax(120px, 190px) 132px minmax(90px, 1fr); gap: 10px;
  height: 22px; padding: 0 12px; font: 12px/22px var(--mono); white-space: nowrap; cursor: pointer;
}
.access > span { overflow: hidden; text-overflow: ellipsis; }
.access > :is(:nth-child(1), :nth-child(2), :nth-child(6)) { text-align: right; }
.access:hover { background: var(--band); }
.access[aria-selected='true'] { background: var(--chosen); box-shadow: inset 3px 0 var(--accent); }
.access.heading { flex: none; background: var(--band); color: var(--muted); font-family: inherit; cursor: default; }
.access span span { margin-right: 1ch; }
.write { color: var(--accent); font-weight: 600; }

#detail { padding: 0 12px 10px; overflow-y: auto; overflow-wrap: anywhere; }
#detail h3 { margin: 0; font: 600 15px var(--mono); }
#detail p { margin: 3px 0; }
#detail .verdict { margin: 8px 0; padding: 4px 10px; border-left: 3px solid; background: var(--band); }
#detail .verdict p + p { color: var(--text); }
table { width: 100%; margin-top: 8px; border-collapse: collapse; font: 12px var(--mono); }
th, td { padding: 3px 5px; text-align: right; border-top: 1px solid var(--line); font-weight: 400; }
thead th { border: 0; color: var(--muted); font-family: system-ui, sans-serif; }
tr > :first-child { text-align: left; }
tr > :nth-child(2) { color: var(--muted); overflow-wrap: normal; }
tr.changed { background: var(--changed); }
tr.changed > :is(:first-child, :last-child) { font-weight: 700; }
tr.whole td { padding: 3px 0 3px 5px; }

#findings { margin: 0; padding: 0; list-style: none; overflow-y: auto; }
#findings button { width: 100%; padding: 6px 12px; border: 0; border-top: 1px solid var(--line); background: none; text-align: left; overflow-wrap: anywhere; }
#findings button:hover { background: var(--band); }
#findings button[aria-current='true'] { background: var(--chosen); }
#findings b { font-weight: 600; }
#findings span { display: block; }

@media (max-width: 1000px) {
  body { height: auto; }
  main { display: flex; flex-direction: column; }
  .grows, .findings { flex: none; max-height: 480px; }
  #accesses { flex: none; height: 260px; }
  .access { grid-template-columns: 50px 38px 90px minmax(60px, 1fr) minmax(60px, 1fr); gap: 6px; }
  .access > :is(:nth-child(2), :nth-child(7)) { display: none; }
}
`;

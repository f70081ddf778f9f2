/** The page without its data. The script finds each part by its id. */
export const BODY = `
<header>
  <h1><span class="brand">pmulab</span> <span id="title"></span></h1>
  <dl id="facts"></dl>
  <button id="theme" title="Switch between light and dark (d)">Theme</button>
</header>
<noscript><p class="notice">This report is drawn by JavaScript.</p></noscript>
<div id="notices" role="status"></div>
<nav aria-label="Filter and zoom">
  <input id="filter" type="search" aria-label="Filter" placeholder="Filter by register, event, holder or 0x value  ( / )" spellcheck="false">
  <select id="box" aria-label="Unit or box"></select>
  <span class="spacer"></span>
  <span id="range" class="muted"></span>
  <select id="axis" aria-label="Horizontal axis">
    <option value="time">By time</option>
    <option value="order">By access</option>
  </select>
  <span class="joined">
    <button id="zoom-out" aria-label="Zoom out" title="Zoom out (-)">−</button>
    <button id="zoom-in" aria-label="Zoom in" title="Zoom in (+)">+</button>
    <button id="zoom-all" title="Show the whole run (0)">All</button>
  </span>
</nav>
<main>
  <div class="column">
    <section aria-labelledby="chart-heading">
      <div class="bar">
        <h2 id="chart-heading">Counters</h2>
        <span id="chart-note" class="muted"></span>
        <span class="spacer"></span>
        <label><input id="log" type="checkbox"> Log scale</label>
        <select id="measure" aria-label="What the chart shows">
          <option value="total">Events counted</option>
          <option value="rate">Rate</option>
          <option value="register">Register values</option>
        </select>
      </div>
      <div id="chart" role="img" aria-label="Counters over time"></div>
      <div id="legend"></div>
    </section>
    <section aria-labelledby="lanes-heading">
      <div class="bar">
        <h2 id="lanes-heading">Who held which counter</h2>
        <span class="spacer"></span>
        <span id="mark-key" class="muted"></span>
      </div>
      <div id="lanes" tabindex="0" role="img" aria-label="A lane for each box. The table of accesses says the same in words.">
        <div id="lanes-extent"><canvas id="lanes-canvas"></canvas></div>
      </div>
    </section>
    <section class="grows" aria-labelledby="accesses-heading">
      <div class="bar">
        <h2 id="accesses-heading">Accesses</h2>
        <span id="shown" class="muted" role="status"></span>
        <span class="spacer"></span>
        <select id="kind" aria-label="Kind of access">
          <option value="all">All kinds</option>
          <option value="writes">Writes</option>
          <option value="reads">Reads</option>
          <option value="failed">Failed</option>
          <option value="marks">With a mark</option>
          <option value="findings">With a finding</option>
        </select>
      </div>
      <div class="access heading" aria-hidden="true">
        <span>Line</span><span>Time</span><span>Kind</span><span>Where</span><span>Register</span><span>Value</span><span>Meaning</span>
      </div>
      <div id="accesses" tabindex="0" role="listbox" aria-labelledby="accesses-heading">
        <div id="accesses-extent" role="none"><div id="accesses-rows" role="none"></div></div>
      </div>
    </section>
  </div>
  <aside class="column">
    <section class="grows" aria-labelledby="detail-heading">
      <div class="bar"><h2 id="detail-heading">Selected access</h2></div>
      <div id="detail" tabindex="0"></div>
    </section>
    <section class="findings" aria-labelledby="findings-heading">
      <div class="bar"><h2 id="findings-heading">Findings</h2><span id="findings-count" class="muted"></span></div>
      <ol id="findings"></ol>
    </section>
  </aside>
</main>
<footer class="muted">
  <span>Drag to zoom</span>
  <span><kbd>+</kbd> <kbd>-</kbd> <kbd>0</kbd> zoom</span>
  <span><kbd>←</kbd> <kbd>→</kbd> pan</span>
  <span><kbd>↑</kbd> <kbd>↓</kbd> select</span>
  <span><kbd>m</kbd> <kbd>M</kbd> next, previous mark</span>
  <span><kbd>f</kbd> <kbd>F</kbd> finding</span>
  <span><kbd>t</kbd> time or order</span>
  <span><kbd>/</kbd> filter</span>
  <span><kbd>d</kbd> theme</span>
</footer>
<div id="tip" hidden></div>
`;

// The whole page in one response. It holds no data, and its policy lets nothing run or load but its own two blocks.
import { createHash } from 'node:crypto';
import { bufferReply, type Reply } from '../../../core/http/reply.js';
import { ACTIONS } from './actions.js';
import { DRAWING } from './drawing.js';
import { POLLING } from './polling.js';
import { ROUTES } from './routes.js';
import { STYLE } from './style.js';
import { VIEWS } from './views.js';

const SCRIPT = DRAWING + ROUTES + VIEWS + POLLING + ACTIONS;

const LOGO =
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 32 32'><rect width='32' height='32' rx='8' fill='#0b7fab'/>" +
  "<path d='M5 13q3-4 6 0t6 0M5 20q3-4 6 0t6 0M23 8v16' fill='none' stroke='#fff' stroke-width='2.6' stroke-linecap='round'/></svg>";

const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Breakwater</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO)}">
<style>${STYLE}</style>
<header>
  <h1>${LOGO}Breakwater</h1>
  <div id="summary" role="status"></div>
  <div id="about"></div>
  <div id="link">Connecting</div>
  <button id="reload" class="small" data-action="reload" hidden>Reload config</button>
</header>
<noscript><p class="notice">This page needs JavaScript.</p></noscript>
<p id="problem" class="notice" role="alert" hidden></p>
<main>
  <section id="totals" aria-label="All services"></section>
  <section>
    <div class="bar">
      <h2>Services</h2>
      <input id="filter" type="search" maxlength="200" placeholder="Filter by name or target" aria-label="Filter by name or target">
      <nav id="pager" aria-label="Pages of services" hidden>
        <button id="previous" aria-label="Previous page">&lsaquo;</button>
        <span id="position"></span>
        <button id="next" aria-label="Next page">&rsaquo;</button>
      </nav>
    </div>
    <div id="services"></div>
    <div id="routing" hidden>
      <div class="bar"><h2>Routes</h2></div>
      <ul id="routes" class="card"></ul>
    </div>
  </section>
  <aside>
    <div class="bar"><h2>Recent events</h2></div>
    <ol id="events" class="card" tabindex="0"></ol>
  </aside>
</main>
<div id="outcome" role="status"></div>
<footer>Charts cover two minutes, their figures ten seconds, and percentiles the last 1,024 requests. Counts are since the start.</footer>
<script type="module">${SCRIPT}</script>
</html>
`;

const hash = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export function pageReply(): Reply {
  return bufferReply(200, 'text/html; charset=utf-8', Buffer.from(HTML), {
    'content-security-policy': [
      "default-src 'none'",
      `script-src ${hash(SCRIPT)}`,
      `style-src ${hash(STYLE)}`,
      "connect-src 'self'",
      'img-src data:',
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
      "require-trusted-types-for 'script'",
    ].join('; '),
    'cache-control': 'no-store',
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
  });
}

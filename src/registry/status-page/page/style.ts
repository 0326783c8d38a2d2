export const STYLE = `
:root {
  --page: #f3f6f9; --card: #fff; --rule: #e1e7ee; --text: #14212e; --soft: #5a6b7c;
  --good: #12784a; --warn: #9a5b00; --bad: #c62a35; --info: #5a6b7c;
  --rate: #0b7fab; --latency: #7454d1; --cache: #0e8f82;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0c131b; --card: #141e29; --rule: #243140; --text: #e4ecf4; --soft: #93a4b6;
    --good: #4cd08f; --warn: #f2b44c; --bad: #ff7b82; --info: #93a4b6;
    --rate: #4cbcec; --latency: #ab94f7; --cache: #42cfbd;
  }
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  max-width: 1400px; margin: auto; padding: 0 24px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
code { font: 12.5px ui-monospace, Menlo, Consolas, monospace; }
h3, code, .why, .where { overflow-wrap: anywhere; }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 14px; padding: 18px 0; }
h1 { display: flex; align-items: center; gap: 10px; font-size: 19px; letter-spacing: -.01em; }
h1 svg { width: 28px; height: 28px; }
h2 { margin-right: auto; font-size: 14px; }
h3 { min-width: 0; font-size: 16px; }
#about { margin-left: auto; }
#about, #link { color: var(--soft); }
main { display: grid; grid-template-columns: minmax(0, 1fr) 310px; gap: 10px 16px; align-items: start; }
footer { padding: 18px 0 24px; color: var(--soft); font-size: 12px; }
.stale main, .stale #summary { opacity: .5; filter: grayscale(1); }
.card { border: 1px solid var(--rule); border-radius: 12px; background: var(--card); }
.empty { padding: 18px; color: var(--soft); }
.notice { margin-bottom: 16px; padding: 10px 16px; border: 1px solid; border-radius: 10px; color: var(--bad); background: var(--card); }

.good { --tone: var(--good); } .warn { --tone: var(--warn); } .bad { --tone: var(--bad); } .info { --tone: var(--info); }
.pill {
  padding: 2px 9px; border-radius: 99px; color: var(--tone); font-size: 12px; font-weight: 600; white-space: nowrap;
  background: color-mix(in srgb, var(--tone) 13%, transparent);
}
#summary .pill { padding: 4px 12px; font-size: 13px; }
.dot::before { content: ''; display: inline-block; width: 8px; height: 8px; margin-right: 7px; border-radius: 50%; background: var(--tone); }
.tag { margin-left: 6px; padding: 1px 6px; border-radius: 5px; background: var(--page); color: var(--soft); font-size: 11.5px; font-weight: 400; }

.bar { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; min-height: 50px; padding: 8px 0; }
input, button { height: 32px; padding: 0 12px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); color: inherit; font: inherit; }
input { width: 230px; }
button { cursor: pointer; }
button.small { height: 26px; padding: 0 10px; font-size: 12px; }
button.small:hover { border-color: var(--soft); }
button:disabled { opacity: .4; cursor: default; }
nav { display: flex; align-items: center; gap: 8px; color: var(--soft); }

#totals { grid-column: 1 / -1; display: grid; grid-template-columns: repeat(4, minmax(0, 1fr)); gap: 16px; }
#totals .card { padding: 14px 16px; }
#totals strong { font-size: 26px; }
.chart { min-width: 0; }
.rate { --ink: var(--rate); } .latency { --ink: var(--latency); } .cache { --ink: var(--cache); }
.errors { --ink: var(--soft); } .errors.raised { --ink: var(--bad); }
.name, .peak, .facts, time, caption { color: var(--soft); font-size: 12px; }
.reading { display: flex; align-items: baseline; justify-content: space-between; gap: 6px; white-space: nowrap; }
.reading strong { font-size: 18px; font-weight: 600; letter-spacing: -.02em; }
.reading small { margin-left: 3px; color: var(--soft); font-size: 12px; font-weight: 400; letter-spacing: 0; }
.peak { overflow: hidden; text-overflow: ellipsis; font-size: 11px; }
.chart svg { display: block; width: 100%; height: 40px; margin-top: 4px; border-bottom: 1px solid var(--rule); overflow: visible; }
.line { fill: none; stroke: var(--ink); stroke-width: 1.6; stroke-linejoin: round; stroke-linecap: round; vector-effect: non-scaling-stroke; }
.area { fill: var(--ink); opacity: .12; }

#services { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; }
.head { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 10px; padding: 14px 18px 0; }
.facts { display: flex; flex-wrap: wrap; gap: 0 14px; margin-left: auto; }
.facts b { color: var(--text); font-weight: 500; }
.charts { display: grid; grid-auto-flow: column; grid-auto-columns: minmax(0, 1fr); gap: 12px 24px; padding: 10px 18px 12px; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; font-size: 13px; }
caption { caption-side: bottom; padding: 8px; border-top: 1px solid var(--rule); }
th, td { padding: 7px 8px; font-weight: 400; text-align: left; }
td { white-space: nowrap; }
thead th { color: var(--soft); font-size: 12px; }
tbody tr { border-top: 1px solid var(--rule); }
tr > :first-child { padding-left: 18px; }
tr > :nth-child(2) { width: 108px; } tr > :nth-child(3) { width: 96px; } tr > :nth-child(4) { width: 132px; }
tr > :nth-child(5) { width: 60px; text-align: right; }
tr > :nth-child(6) { width: 60px; text-align: right; }
tr > :nth-child(n + 7) { width: 88px; text-align: right; }
tr > :last-child { padding-right: 18px; }
td.act { padding-block: 3px; padding-left: 0; }
.down { padding-left: 15px; }
.why { color: var(--bad); font-size: 12px; }
article > .why { padding: 6px 18px 0; }
.meter { width: 52px; height: 6px; margin: 0 8px 1px 0; border-radius: 3px; background: var(--rule); fill: var(--rate); }

#routing { margin-top: 10px; }
#routes { padding: 0; list-style: none; font-size: 13px; }
#routes li { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); gap: 4px 16px; align-items: baseline; padding: 9px 18px; overflow-wrap: anywhere; }
#routes li + li { border-top: 1px solid var(--rule); }
.tags { display: flex; flex-wrap: wrap; align-items: baseline; gap: 4px 6px; }
.tags .tag { margin: 0; }
#outcome { position: fixed; z-index: 1; right: 12px; bottom: 12px; max-width: min(640px, 100vw - 24px); }
#outcome .card { display: flex; align-items: baseline; gap: 14px; max-height: 60vh; padding: 12px 16px; overflow: auto; border-color: var(--tone); box-shadow: 0 4px 20px #0003; }
#outcome span { white-space: pre-wrap; overflow-wrap: anywhere; }

aside { position: sticky; top: 0; }
#events { max-height: min(640px, 100vh - 70px); padding: 0; overflow-y: auto; list-style: none; font-size: 13px; }
#events li:not(.empty) { display: grid; grid-template-columns: minmax(0, 1fr) auto; gap: 0 8px; padding: 9px 14px; }
#events li + li { border-top: 1px solid var(--rule); }
.where { grid-column: 1 / -1; display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 8px; padding-left: 15px; color: var(--soft); font-size: 12px; }
.where code { font-size: 11.5px; }

@media (max-width: 1060px) {
  main { grid-template-columns: minmax(0, 1fr); }
  aside { position: static; }
}
@media (max-width: 860px) {
  body { padding: 0 12px; }
  #summary { order: 1; flex: 1 0 55%; }
  #reload { order: 2; }
  #totals, .charts { grid-auto-flow: row; grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .charts > :last-child:nth-child(odd) { grid-column: 1 / -1; }
  #totals { gap: 10px; }
  #totals .card { padding: 10px 12px; }
  #totals strong { font-size: 20px; }
  .head, .charts { padding-inline: 14px; }
  .facts { width: 100%; }
  input { font-size: 16px; }
  thead, .meter { display: none; }
  table, tbody, caption { display: block; }
  tbody tr { display: grid; grid-template-columns: repeat(4, minmax(0, 1fr)); gap: 6px; padding: 9px 14px; font-size: 12px; }
  td .pill { padding: 0; background: none; }
  tbody tr > :nth-child(n) { width: auto; padding: 0; text-align: left; }
  tbody th { grid-column: 1 / -1; }
  .down { padding: 0; }
  tbody tr > td.act { grid-area: 2 / 4 / 4; align-self: center; text-align: right; }
  #routes li { grid-template-columns: minmax(0, 1fr); padding-inline: 14px; }
  #routes .tags:empty { display: none; }
  #routes .to { padding-left: 14px; }
  td::before { content: attr(data-label); display: block; color: var(--soft); font-size: 11px; }
}
`;

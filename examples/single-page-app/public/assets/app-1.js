const { document, location } = globalThis;
const api = location.origin.replace('//app.', '//api.');

await fetch(`${api}/session`, {
  method: 'POST',
  credentials: 'include',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ user: 'guest' }),
});
const orders = await (await fetch(`${api}/orders`, { credentials: 'include' })).json();
document.querySelector('output').textContent = `${orders.length} orders`;

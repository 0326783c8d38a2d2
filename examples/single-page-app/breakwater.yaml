# A single-page app on one host name, and its API on another. docs/recipes/single-page-app.md says how to run it.
listen:
  - port: ${HTTPS_PORT:-8443}
    tls:
      - { certFile: certs/app.crt, keyFile: certs/app.key }
      - { certFile: certs/api.crt, keyFile: certs/api.key }
  - port: ${HTTP_PORT:-8080}
    redirectToHttps: true

services:
  api:
    targets: ['${API_URL:-http://127.0.0.1:3001}']
    cors: { origins: 'https://app.shop.localhost:${HTTPS_PORT:-8443}', credentials: true }
    compress: true

routes:
  - { host: api.shop.localhost, service: api }
  - host: app.shop.localhost
    static: { root: public, fallback: index.html, precompressed: true, immutable: [assets] }

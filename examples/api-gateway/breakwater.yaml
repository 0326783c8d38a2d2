# API_URL=http://127.0.0.1:3001 JWT_SECRET=... breakwater start examples/api-gateway/breakwater.yaml
listen: { port: '${PORT:-8080}' }

services:
  api:
    targets: ['${API_URL}']
    stripPrefix: false
    timeout: ${TIMEOUT:-5s}
    auth: { jwt: { secret: $JWT_SECRET, forwardClaims: { sub: X-User-Id } } }
    rateLimit: { enabled: true, by: user, max: 100, windowMs: 1m }
    validate: { openapi: openapi.yaml }

routes:
  - { path: /, service: api }
  - { path: /login, exact: true, service: api, auth: false, rateLimit: { by: ip, max: 5 } }
  - { path: /reports, service: api, timeout: 2m }
  - path: /admin
    service: api
    auth: { jwt: { roles: [admin] } }
    ipFilter: { allow: ['${ADMIN_NETWORK:-10.0.0.0/8}'] }

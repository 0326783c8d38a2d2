# A file that release f802168 serves, with the short forms and the spellings that it reads.
version: 1
listen: { port: '${PORT:-0}', maxBodyBytes: '200' }
admin: { port: 0, token: $ecretOfTheAdmin9 }
accessLog: false
registration: { secret: '${SECRET}', ttl: 2m }
defaults: { requestId: '${REQUEST_ID:-false}', timeout: '${UNSET:-}' }
services:
  users: &users
    targets: ['${TARGET}']
    pathRewrite: { '^/users': /v1 }
  keyed:
    <<: *users
    auth: { apiKeys: [12345, pa$$word, $$twice, $2b$10$hash] }
    rateLimit: { enabled: true, max: 4, windowMs: 1h }
routes:
  - path: /users/:id
    host: Shop.test
    methods: [get]
    requestHeaders: { set: { x-id: '{id}', x-text: '$${TEXT}', x-plain: $TARGET } }
    responseHeaders: { set: { x-version: 2 } }
    service: users
  - { path: /keyed, service: keyed }
  - { path: /site, static: public }
